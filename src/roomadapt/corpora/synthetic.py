"""A stand-in for TIDIGITS that needs no download: its layout and 11 words, spoken by espeak-ng.

It shows that a recipe runs. Synthetic voices are far more regular than people, so its figures mean little.
"""

import ctypes
import multiprocessing
import string
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from roomadapt.audio.files import Audio, resample, write_audio
from roomadapt.base.errors import InputError
from roomadapt.base.options import Options, option
from roomadapt.corpora import digits
from roomadapt.jobs.progress import progress
from roomadapt.rooms.convolution import without_clipping

# Each variant speaks in one split only. Many of espeak-ng's are unfit: they have an echo of their own, use its Klatt
# synthesiser, or move a formant so far that the vowels become other vowels.
VARIANTS: dict[str, dict[str, tuple[str, ...]]] = {
    "train": {"man": ("m1", "m3", "m7", "john", "paul", "robert", "max", "ed", "Denis", "Diogo", "antonio", "Mario"),
              "woman": ("f1", "linda", "steph", "Annie", "aunty", "anika")},
    "test": {"man": ("m4", "m6", "m8", "pedro"), "woman": ("Andrea", "belinda", "steph2", "grandma")},
}  # fmt: skip
_SYNCHRONOUS, _RATE, _PITCH = 2, 1, 3
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)
LEVEL, NOISE_LEVEL, MARGIN_SECONDS = 0.06, 3e-4, 0.25


@dataclass(frozen=True)
class SyntheticOptions(Options):
    train_speakers: int = option(40, "number of speakers in the training set", at_least=1, at_most=300)
    test_speakers: int = option(8, "number of other speakers, for the test set", at_least=1, at_most=300)
    num_utts: int = option(15, "digit strings per speaker", at_least=1, at_most=1000)
    sample_rate: int = option(8000, "sample rate in Hz", at_least=4000, at_most=48000)
    seed: int = option(0, "random seed for the strings and the speakers' pitch and speed", at_least=0)


class _Espeak:
    def __init__(self) -> None:
        try:
            import espeakng_loader
        except ImportError:
            raise InputError("the synthetic corpus needs espeak-ng; run pip install espeakng-loader") from None
        self.library = ctypes.CDLL(espeakng_loader.get_library_path())
        self.rate = self.library.espeak_Initialize(_SYNCHRONOUS, 0, espeakng_loader.get_data_path().encode(), 0)
        self.library.espeak_ng_SetRandSeed(ctypes.c_long(1))  # breathy voices would be seeded by the clock
        self._chunks: list[bytes] = []
        self._callback = _CALLBACK(self._collect)
        self.library.espeak_SetSynthCallback(self._callback)

    def _collect(self, samples: ctypes.c_void_p, count: int, _events: object) -> int:
        self._chunks.append(ctypes.string_at(samples, 2 * count) if count > 0 else b"")
        return 0

    def say(self, text: str, variant: str, words_per_minute: int, pitch: int) -> np.ndarray:
        if self.library.espeak_SetVoiceByName(f"en-us+{variant}".encode()):
            raise InputError(f"espeak-ng has no voice {variant}; install espeakng-loader again")
        self.library.espeak_SetParameter(_RATE, words_per_minute, 0)
        self.library.espeak_SetParameter(_PITCH, pitch, 0)
        self._chunks.clear()
        self.library.espeak_Synth(text.encode(), ctypes.c_size_t(len(text) + 1), 0, 1, 0, 0, None, None)
        return np.frombuffer(b"".join(self._chunks), np.int16).astype(np.float32)


def _record_speaker(root: Path, options: SyntheticOptions, speaker: tuple[int, str, int]) -> None:
    number, split, index = speaker
    kind = ("man", "woman")[index % 2]
    rng = np.random.default_rng([options.seed, number])
    espeak = _Espeak()
    variant = VARIANTS[split][kind][index // 2 % len(VARIANTS[split][kind])]
    folder = root / split / kind / "".join(string.ascii_lowercase[place] for place in divmod(number, 26))
    folder.mkdir(parents=True)
    speed, pitch, codes = rng.integers(135, 185), rng.integers(35, 65), set[str]()
    while len(codes) < options.num_utts:
        codes.add("".join(rng.choice(list(digits.WORDS), rng.choice([1, 2, 3, 4, 5, 7]))))
    for code in sorted(codes):
        manner = int(speed + rng.integers(-12, 13)), int(pitch + rng.integers(-5, 6))
        samples = resample(
            espeak.say(" ".join(digits.words_of(code)), variant, *manner), espeak.rate, options.sample_rate
        )
        samples = np.pad(samples * LEVEL / samples.std(), round(MARGIN_SECONDS * options.sample_rate))
        samples = without_clipping(samples + NOISE_LEVEL * rng.standard_normal(len(samples)))
        write_audio(folder / f"{code}a.wav", Audio(samples, options.sample_rate), container="NIST")


def synthesise(root: Path, options: SyntheticOptions) -> None:
    """Write the corpus. espeak-ng is reproducible only in a fresh process, so each speaker gets one."""
    sizes = {"train": options.train_speakers, "test": options.test_speakers}
    places = [(split, index) for split, size in sizes.items() for index in range(size)]
    speakers = [(number, *place) for number, place in enumerate(places)]
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        for _ in progress(pool.imap(partial(_record_speaker, root, options), speakers), len(speakers), "speakers"):
            pass
