"""Kaldi's MFCC, and the mel power spectra behind them."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from roomadapt.base.audio import Audio
from roomadapt.base.errors import InputError
from roomadapt.base.options import Options, converter_of, flag_of, option

INT16_SCALE = 32768
_CHUNK = 2**18  # samples handed over at once: the library takes a list of Python floats
_WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
_CEPSTRAL = ("num_ceps", "cepstral_lifter")
# Options of Kaldi's programs that change nothing about the features of a given rate.
_IGNORED = ("allow-downsample", "allow-upsample", "vtln-low", "vtln-high", "debug-mel", "min-duration",
            "max-feature-vectors", "output-format", "verbose")  # fmt: skip


@dataclass(frozen=True)
class MfccOptions(Options):
    """Kaldi's names and defaults, but C0 is kept and the rate comes from the audio."""

    sample_frequency: float | None = option(None, "rate in Hz (default: the audio's)", at_least=1000)
    frame_length: float = option(25.0, "window in ms", at_least=2, at_most=1000)
    frame_shift: float = option(10.0, "hop in ms", at_least=1, at_most=1000)
    num_mel_bins: int = option(23, "number of mel bands", at_least=3, at_most=256)
    num_ceps: int = option(13, "number of cepstra, with C0", at_least=1)
    low_freq: float = option(20.0, "lower edge of the bands in Hz", at_least=0)
    high_freq: float = option(0.0, "upper edge in Hz; if not positive, an offset from Nyquist")
    dither: float = option(1.0, "seeded noise added to the 16-bit samples", at_least=0)
    preemphasis_coefficient: float = option(0.97, "pre-emphasis", at_least=0, at_most=1)
    window_type: str = option("povey", "window shape", choices=_WINDOWS)
    blackman_coeff: float = option(0.42, "constant of the Blackman window")
    remove_dc_offset: bool = option(True, "subtract each frame's mean")
    round_to_power_of_two: bool = option(True, "pad frames to a power of two")
    snip_edges: bool = option(True, "take only frames that lie wholly in the audio")
    cepstral_lifter: float = option(22.0, "lifter constant; 0 for none", at_least=0)
    use_energy: bool = option(False, "overwrite C0 with the energy, which rules out most adaptation")
    raw_energy: bool = option(True, "take that energy before pre-emphasis and windowing")
    energy_floor: float = option(0.0, "floor on that energy", at_least=0)
    htk_compat: bool = option(False, "put C0 last")

    @property
    def rate(self) -> int:
        assert self.sample_frequency
        return round(self.sample_frequency)

    @property
    def dim(self) -> int:
        return self.num_ceps

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dim > self.num_mel_bins:
            raise InputError(f"--num-ceps is {self.num_ceps}; give at most --num-mel-bins, {self.num_mel_bins}")
        nyquist = (self.sample_frequency or np.inf) / 2
        top = self.high_freq if self.high_freq > 0 else nyquist + self.high_freq
        if not self.low_freq < top <= nyquist:
            raise InputError(f"mel bands from {self.low_freq:g} to {top:g} Hz do not fit under {nyquist:g} Hz; "
                             "change --low-freq or --high-freq")  # fmt: skip

    def settings(self) -> dict[str, Any]:
        return {flag_of(field): getattr(self, field.name) for field in dataclasses.fields(self)}

    def as_config(self) -> str:
        """For Kaldi's --config: whatever departs from its defaults."""
        defaults = MfccOptions(use_energy=True).settings()
        changed = {flag: value for flag, value in self.settings().items() if value != defaults.get(flag)}
        return "".join(f"{flag}={_as_kaldi(value)}\n" for flag, value in changed.items())

    def disagreements(self, other: "MfccOptions") -> list[str]:
        mine, theirs = self.settings(), other.settings()
        flags = [flag for flag in mine | theirs if flag != "--dither" and mine.get(flag) != theirs.get(flag)]
        return [f"{flag} is {_as_kaldi(mine.get(flag))}, not {_as_kaldi(theirs.get(flag))}" for flag in flags]

    def _computer(self) -> Any:
        import kaldi_native_fbank as knf

        options = self._fill(knf.MfccOptions())
        options.num_ceps, options.cepstral_lifter = self.num_ceps, self.cepstral_lifter
        return knf.OnlineMfcc(options)

    def _fill(self, options: Any) -> Any:
        frame, mel = options.frame_opts, options.mel_opts
        frame.samp_freq = self.rate
        frame.preemph_coeff = self.preemphasis_coefficient
        frame.dither = 0.0
        frame.frame_length_ms, frame.frame_shift_ms = self.frame_length, self.frame_shift
        for name in ("window_type", "blackman_coeff", "remove_dc_offset", "round_to_power_of_two", "snip_edges"):
            setattr(frame, name, getattr(self, name))
        mel.num_bins, mel.low_freq, mel.high_freq = self.num_mel_bins, self.low_freq, self.high_freq
        for name in ("use_energy", "raw_energy", "energy_floor", "htk_compat"):
            setattr(options, name, getattr(self, name))
        return options

    def compute(self, audio: Audio) -> np.ndarray:
        """(frames, dim). Kaldi dithers each frame at random; here the waveform is dithered, repeatably."""
        if audio.rate != self.rate:
            raise InputError(f"the audio is at {audio.rate} Hz where {self.rate} Hz is expected; resample it")
        computer, noise = self._computer(), np.random.default_rng(len(audio.samples))
        blocks, done = [np.zeros((0, self.dim), np.float32)], 0
        for start in range(0, len(audio.samples), _CHUNK):
            chunk = audio.samples[start : start + _CHUNK] * INT16_SCALE
            chunk = chunk + self.dither * noise.standard_normal(len(chunk), np.float32)
            computer.accept_waveform(self.rate, chunk.tolist())
            if start + _CHUNK >= len(audio.samples):
                computer.input_finished()
            if (ready := computer.num_frames_ready) > done:
                blocks.append(np.array([computer.get_frame(t) for t in range(done, ready)], np.float32))
                computer.pop(ready - done)
                done = ready
        return np.concatenate(blocks)


@dataclass(frozen=True)
class MelPowerOptions(MfccOptions):
    """Mel power spectra, as from Kaldi's `compute-fbank-feats --use-log-fbank=false`."""

    @classmethod
    def like(cls, mfcc: MfccOptions, **changes: Any) -> "MelPowerOptions":
        return cls(**dataclasses.asdict(mfcc) | {"use_energy": False, "htk_compat": False} | changes)

    @property
    def dim(self) -> int:
        return self.num_mel_bins

    def settings(self) -> dict[str, Any]:
        shared = super().settings().items()
        kept = {flag: value for flag, value in shared if flag[2:].replace("-", "_") not in _CEPSTRAL}
        return kept | {"--use-log-fbank": False}

    def _computer(self) -> Any:
        import kaldi_native_fbank as knf

        options = self._fill(knf.FbankOptions())
        options.use_log_fbank, options.use_energy = False, False
        return knf.OnlineFbank(options)


def _as_kaldi(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value).lower().replace("none", "unset")


def options_from_config(settings: Iterable[tuple[str, str]], source: object) -> MfccOptions:
    """The features that Kaldi computes from such a config, so what it leaves out has Kaldi's default."""
    fields = {flag_of(field)[2:]: field for field in dataclasses.fields(MfccOptions)}
    kind, values = MfccOptions, {"sample_frequency": 16000.0, "use_energy": True}
    for name, text in settings:
        if (name, text) == ("use-log-fbank", "false"):
            kind = MelPowerOptions
        elif name in fields:
            try:
                values[fields[name].name] = converter_of(fields[name])(text)
            except ValueError:
                raise InputError(f"{source}: --{name} is '{text}', which is no value for it; mend it") from None
        elif name not in _IGNORED:
            raise InputError(f"{source}: --{name} is not a supported feature option; remove it")
    try:
        return kind(**values)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
