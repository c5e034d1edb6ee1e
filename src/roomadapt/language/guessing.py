"""Guessing how a word is pronounced, from the other words of a lexicon in any script.

The model is an n-gram over graphones, as in Bisani and Ney, "Joint-sequence models for grapheme-to-phoneme conversion",
Speech Communication 50, 2008. It is estimated from each entry's best alignment alone, with interpolated modified
Kneser-Ney smoothing, and reads words backwards, since their endings decide stress and vowels. Learning from all of
CMUdict takes a few seconds, so nothing is stored.
"""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from roomadapt.kaldi.dictionary import is_silence
from roomadapt.language.graphones import align_letters
from roomadapt.text.vocabulary import folded

ORDER, BEAM = 7, 12
LONGEST_WORD = 60  # letters
_DISCOUNTS = np.array([0.0, 0.8, 1.3, 1.7])  # for counts of 0, 1, 2 and more


class _Order(NamedTuple):
    """The n-grams of one length. An n-gram's key is its history's index times the number of symbols, plus its last."""

    keys: np.ndarray  # sorted
    probs: np.ndarray  # discounted
    back_off: np.ndarray  # by history


def _estimate(words: list[np.ndarray], edge: int) -> list[_Order]:
    """Estimate the n-grams of each order. `edge` is the highest symbol, and stands at both ends of each word."""
    padded = [np.pad(rows, ((0, 0), (1, 1)), constant_values=edge) for rows in words]
    symbols = np.concatenate([rows.ravel() for rows in padded])
    depths = np.concatenate([np.tile(np.arange(rows.shape[1]), len(rows)) for rows in padded])
    keys, counts, ending_at = [np.arange(edge + 1)], [np.bincount(symbols)], symbols
    for length in range(1, ORDER):
        ends = np.flatnonzero(depths >= length)
        found, index, count = np.unique(
            ending_at[ends - 1] * (edge + 1) + symbols[ends], return_inverse=True, return_counts=True
        )
        if not len(found):
            break
        # A shorter n-gram counts once for each symbol that precedes it, unless it starts the word.
        shorter = np.zeros(len(found), int)
        shorter[index] = ending_at[ends]
        preceded = np.bincount(shorter, minlength=len(keys[-1]))
        counts[-1] = np.where(preceded > 0, preceded, counts[-1])
        keys.append(found)
        counts.append(count)
        ending_at = np.zeros_like(symbols)
        ending_at[ends] = index
    orders = []
    for own, count, num_histories in zip(keys, counts, [1, *map(len, keys)], strict=False):
        histories, discounts = own // (edge + 1), _DISCOUNTS[np.minimum(count, 3)]
        totals, spared = (np.bincount(histories, weights, num_histories + 1) for weights in (count, discounts))
        # The last place, which no history has, serves the index -1 of an unseen one.
        back_off = np.divide(spared, totals, out=np.ones(len(totals)), where=totals > 0)
        orders.append(_Order(own, (count - discounts) / totals[histories], back_off))
    return orders


def _letters(word: str) -> str:
    """Decompose a word, so that accents and the parts of a Korean syllable are letters and rare pairings are known."""
    return unicodedata.normalize("NFD", folded(word))


class Guesser:
    def __init__(self, entries: Iterable[tuple[str, Sequence[str]]]) -> None:
        spelled = ((_letters(word), phones) for word, phones in entries if word[0] not in "<[{")
        usable = [(w, phones) for w, phones in spelled if 0 < len(w) <= LONGEST_WORD and not is_silence(phones[0])]
        # With one phone for each word, these are whole-word models, and letters tell nothing.
        has_phones = any(len(phones) > 1 for _, phones in usable)
        self._graphones, words = align_letters(usable) if has_phones else ([], [])
        self._edge = len(self._graphones)
        self._orders = _estimate([rows[:, ::-1] for rows in words], self._edge) if words else []
        self._choices: dict[str, list[int]] = {}
        for number, (letter, _) in enumerate(self._graphones):
            self._choices.setdefault(letter, []).append(number)

    def _known_letters(self, word: str) -> str | None:
        """Return the word in known letters, or None. Unknown accents and signs are dropped; letters become ASCII."""
        known = ""
        for letter in _letters(word):
            if letter not in self._choices:
                from anyascii import anyascii

                letter = "".join(filter(str.isalpha, anyascii(letter).lower())) if letter.isalpha() else ""
            known += letter
        return known if 0 < len(known) <= LONGEST_WORD and self._choices.keys() >= set(known) else None

    def _extend(self, histories: np.ndarray, symbols: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return each symbol's log probability after each path, (paths, symbols), and the histories that it leaves.

        `histories` is (orders, paths): the index of a path's last 0, 1, 2 ... symbols as an n-gram, or -1.
        """
        probs = np.full((histories.shape[1], len(symbols)), 1 / (self._edge + 1))
        following = np.full((len(histories) + 1, *probs.shape), -1)
        following[0] = 0
        for length, (order, history) in enumerate(zip(self._orders, histories, strict=True), 1):
            if history.max() < 0:
                break
            keys = history[:, None] * (self._edge + 1) + symbols
            index = np.minimum(order.keys.searchsorted(keys), len(order.keys) - 1)
            is_seen = order.keys[index] == keys
            probs = probs * order.back_off[history, None] + np.where(is_seen, order.probs[index], 0)
            following[length] = np.where(is_seen, index, -1)
        return np.log(probs), following[:-1]

    def guess(self, word: str) -> tuple[str, ...]:
        """Return the likeliest phones, or none if the word has letters that the lexicon tells nothing about."""
        if not (letters := self._known_letters(word)):
            return ()
        histories = np.full((len(self._orders), 1), -1)
        histories[:2, 0] = 0, self._edge
        scores, paths = np.zeros(1), np.zeros((1, 0), int)
        for symbols in (*(self._choices[letter] for letter in reversed(letters)), [self._edge]):
            gains, following = self._extend(histories, symbols)
            totals = scores[:, None] + gains
            kept = np.unravel_index(np.argsort(-totals, axis=None)[:BEAM], totals.shape)
            scores, histories = totals[kept], following[:, kept[0], kept[1]]
            paths = np.column_stack([np.take(symbols, kept[1]), paths[kept[0]]])
        spellings = (tuple(phone for number in path[1:] for phone in self._graphones[number][1]) for path in paths)
        return next(filter(None, spellings), ())
