"""Which phones each letter of a lexicon stands for.

A graphone is one letter with the phones that it gives: none, one or several. Their probabilities are learnt by EM over
all ways of cutting each pronunciation, as in Jiampojamarn, Kondrak and Sherif, "Applying many-to-many alignments and
hidden Markov models to letter-to-phoneme conversion", NAACL 2007. Unlike there, a graphone has only one letter.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

_ITERATIONS, _LEARNT_ENTRIES = 6, 12_000
_MOST_PHONES = 5  # of one letter, as a Chinese character may need
_COVERED_FRACTION = 0.98  # of the entries; the rest are abbreviations
_TABLE_SIZE = 1_000_003  # a prime, since the graphones of a large script share the table's places by a hash
_BATCH = 4000
_FLOOR = 1e-7

Graphone = tuple[str, tuple[str, ...]]


class _Batch(NamedTuple):
    """A batch of entries that have the same number of letters."""

    letters: np.ndarray  # (entries, letters)
    runs: list[np.ndarray]  # for each length k, the codes of the k phones from each place on: (entries, phones + 1 - k)
    num_phones: np.ndarray


class _Aligner:
    def __init__(self, entries: Sequence[tuple[str, Sequence[str]]]) -> None:
        words, spellings = zip(*entries, strict=True)
        points = np.frombuffer("".join(words).encode("utf-32-le", "surrogatepass"), np.uint32)
        self.alphabet = np.flatnonzero(np.bincount(points))
        self.letters = np.searchsorted(self.alphabet, points)
        self.names = ["", *sorted(set(chain.from_iterable(spellings)))]
        numbers = {name: number for number, name in enumerate(self.names)}
        self.phones = np.fromiter(map(numbers.__getitem__, chain.from_iterable(spellings)), np.int64)
        self.num_letters, self.num_phones = (np.fromiter(map(len, items), int) for items in (words, spellings))
        ratio = np.quantile(self.num_phones / self.num_letters, _COVERED_FRACTION)
        self.longest_run = int(np.clip(np.ceil(ratio), 2, _MOST_PHONES))
        self.usable = np.flatnonzero(self.num_phones <= self.longest_run * self.num_letters)

    def batches(self, chosen: np.ndarray) -> Iterator[_Batch]:
        first_letter, first_phone = (np.cumsum(sizes) - sizes for sizes in (self.num_letters, self.num_phones))
        chosen = chosen[np.argsort(self.num_phones[chosen], kind="stable")]
        for size in np.unique(self.num_letters[chosen]):
            alike = chosen[self.num_letters[chosen] == size]
            for rows in np.array_split(alike, len(alike) // _BATCH + 1):
                width = max(self.num_phones[rows].max(), self.longest_run)
                phones = self.phones.take(first_phone[rows, None] + np.arange(width), mode="clip")
                runs = [np.zeros((len(rows), width + 1), np.int64)]
                for length in range(self.longest_run):
                    runs.append(runs[-1][:, :-1] * len(self.names) + phones[:, length:])
                letters = self.letters[first_letter[rows, None] + np.arange(size)]
                yield _Batch(letters, [run * len(self.alphabet) for run in runs], self.num_phones[rows])

    def graphone(self, code: int) -> Graphone:
        code, letter = divmod(code, len(self.alphabet))
        phones = []
        while code:
            code, phone = divmod(code, len(self.names))
            phones.append(self.names[phone])
        return chr(self.alphabet[letter]), tuple(reversed(phones))


def _places(batch: _Batch) -> list[np.ndarray]:
    """Return the graphones' places in the table, for each length of run: (letters, entries, phones + 1 - length)."""
    return [(batch.letters.T[:, :, None] + run) % _TABLE_SIZE for run in batch.runs]


def _expected_counts(batch: _Batch, places: list[np.ndarray], probs: list[np.ndarray]) -> list[np.ndarray]:
    size, count, width = places[0].shape
    forward, backward = np.zeros((2, size + 1, count, width))
    forward[0, :, 0] = backward[size, np.arange(count), batch.num_phones] = 1
    for done, left in zip(range(size), reversed(range(size)), strict=True):
        for length, prob in enumerate(probs):
            forward[done + 1, :, length:] += forward[done, :, : width - length] * prob[done]
            backward[left, :, : width - length] += backward[left + 1, :, length:] * prob[left]
    forward /= backward[0, :, :1] + 1e-300
    return [forward[:-1, :, : width - k] * prob * backward[1:, :, k:] for k, prob in enumerate(probs)]


def _learn(batches: list[_Batch]) -> np.ndarray:
    """Estimate each graphone's probability by EM. At the start a letter is likeliest to give one phone."""
    places = [_places(batch) for batch in batches]
    flat = np.concatenate([place.ravel() for own in places for place in own])
    table = None
    for _ in range(_ITERATIONS):
        counts = []
        for batch, own in zip(batches, places, strict=True):
            if table is None:
                probs = [np.full(place.shape, 1.0 if length == 1 else 0.2) for length, place in enumerate(own)]
            else:
                probs = [table[place] for place in own]
            counts += [count.ravel() for count in _expected_counts(batch, own, probs)]
        table = np.bincount(flat, np.concatenate(counts), _TABLE_SIZE)
        table = table / table.max() + _FLOOR
    assert table is not None
    return table


def _best_cuts(batch: _Batch, scores: np.ndarray) -> np.ndarray:
    """Return the code of each letter's graphone in the best alignment, as (entries, letters)."""
    count, size = batch.letters.shape
    places, width = _places(batch), batch.runs[0].shape[1]
    best = np.full((count, width), -np.inf, np.float32)
    best[:, 0] = 0
    lengths = np.zeros((size, count, width), np.int8)
    for letter in range(size):
        before, best = best, best + scores[places[0][letter]]
        for length in range(1, len(places)):
            # The margin settles ties, as between the two letters of "ll", the same way in every word.
            score = before[:, :-length] + scores[places[length][letter]]
            lengths[letter, :, length:][score > best[:, length:] - 1e-3] = length
            np.maximum(best[:, length:], score, out=best[:, length:])
    codes, end = batch.letters.copy(), batch.num_phones
    for letter in reversed(range(size)):
        taken = lengths[letter, np.arange(count), end]
        end = end - taken
        for length, run in enumerate(batch.runs):
            rows = np.flatnonzero(taken == length)
            codes[rows, letter] += run[rows, end[rows]]
    return codes


def align_letters(entries: Sequence[tuple[str, Sequence[str]]]) -> tuple[list[Graphone], list[np.ndarray]]:
    """Return the graphones, and the entries as their numbers, in arrays of (entries, letters)."""
    aligner = _Aligner(entries)
    if not len(aligner.usable):
        return [], []
    sample = aligner.usable[:: len(aligner.usable) // _LEARNT_ENTRIES + 1]
    scores = np.log(_learn(list(aligner.batches(sample)))).astype(np.float32)
    cuts = [_best_cuts(batch, scores) for batch in aligner.batches(aligner.usable)]
    codes = np.unique(np.concatenate([np.unique(cut) for cut in cuts]))
    return list(map(aligner.graphone, codes.tolist())), [np.searchsorted(codes, cut) for cut in cuts]
