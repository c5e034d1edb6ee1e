"""`delayed`: frame-wise composition with a reflection predicted from frames well in the past.

It grows out of Takiguchi, Nishimura and Ariki, "Acoustic model adaptation using first-order linear prediction
for reverberant speech", IEICE Trans. Inf. & Syst., 2006, and departs from it in six ways: the lags clear
the analysis window, the sum is softened, the reflection has a variance, the deltas are adapted, all parameters
are fitted together on the likelihood that decoding uses, and a speaker transform is fitted on top of the room.

With A the map from log mel bands to cepstra and B its pseudo-inverse, per band unless either appears:

    X(t) = exp(B c(t))                                      the observed spectrum
    r(t) = n + sum_k a_k mean(X(t - d) for d in group k)    the late reflection, over a noise floor
    s    = exp(B (mu + h)),  f = s^p / (s^p + r^p)          a Gaussian's direct sound, and its share
    static mean  A log(s^p + r^p) / p
    delta mean   A (f g B mu_delta + (1 - f) delta log r)   one shrink g per order
    variance     w k var + (1 - w) var_r                    w: the mean of f over bands; one k per order

Powers add with p = 1. But s and r are only the centres of wide distributions, and the mean log of their sum turns
from one to the other more gently than the log of the sum of the centres. A p below 1 gives that turn.

The bands are about as many as the cepstra: points on the smooth spectrum, not the filters' own centres. Each module
uses only those before it:

    bands, band_mapping     from a model's features to the bands, for deltas, LDA, the energy and pitch
    history, parameters     what came before each frame, and the room that turns it into r(t)
    gaussians, objective    the equations in numpy, and their derivatives
    kernel, scoring         the fast likelihood
    prior, composer         what rooms are like beforehand; a room joined to a model
    speaker, lateness       the fit to each speaker; how late the room makes phone boundaries
    room, fit               the stored result; the generalised EM
"""

from roomadapt.methods.delayed.fit import DelayedOptions, fit
from roomadapt.methods.delayed.room import Room
from roomadapt.methods.method import Method, Stage

METHOD = Method(Room, fit, DelayedOptions, Stage.ROOM, is_frame_wise=True, keeps_sat=True)
