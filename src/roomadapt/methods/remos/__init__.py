"""`remos`: a statistical reverberation model beside the clean HMMs, and a clean history on every path.

Sehr and Kellermann, "Strategies for modeling reverberant speech in the feature domain", section 3.4. The
room is independent Gaussians h_k with means m_k and variances v_k, each of shape (bands,), for M frames:

    x(t) = h_0 s(t) + sum over k >= 1 of h_k c(t - k)

where c are the clean spectra estimated along the path. The sum has the mean R = sum m_k c(t - k) and the
variance V = sum v_k c(t - k)^2. The paper does not spell out its inner optimisation. With h_0 at its mean:

    e = x - m_0 mu - R,   D = m_0^2 var + V,   c = mu + m_0 var e / D (floored),   at a cost of e^2 / 2D

That is the published method, on HMMs of mel power spectra. On MFCC models, which the paper leaves open, R
takes the place of the reflection in `delayed`: with f = m_0 s / (m_0 s + R) and w its mean over the bands,
the static mean is that of m_0 s + R, the delta means shrink by w, each variance moves towards the model's
average by 1 - w, and c = f x / m_0. There the reflections within 40 ms count as direct sound.

`search` is the extended Viterbi algorithm, `kernel` the two inner steps, and `estimation` fits (m, v).
"""

from roomadapt.methods.method import Method, Stage
from roomadapt.methods.remos.estimation import RemosOptions, fit
from roomadapt.methods.remos.model import ReverberationModel

METHOD = Method(ReverberationModel, fit, RemosOptions, Stage.ROOM, is_frame_wise=True)
