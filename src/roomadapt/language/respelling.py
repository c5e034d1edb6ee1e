"""A lexicon in the phones of a given model, whatever each does about case, stress, silence and place in the word."""

import logging
from typing import NamedTuple

from roomadapt.base.errors import some_of
from roomadapt.kaldi.dictionary import Lexicon, is_silence
from roomadapt.kaldi.phones import PhoneSet, with_places, without_stress

log = logging.getLogger(__name__)


class Respelled(NamedTuple):
    lexicon: Lexicon
    lacking: dict[str, list[str]]  # for each word that the model cannot say, the phones that it would need

    def fault(self, model: PhoneSet) -> str:
        phones = sorted({phone for needed in self.lacking.values() for phone in needed})
        own = dict.fromkeys(map(model.bare, model.speech))
        return (
            f"the model lacks the phones {some_of(phones, 10)}, which are needed for {some_of(self.lacking, 10)} "
            f"(its phones are {some_of(own, 8)})"
        )


def _stress_rank(phone: str) -> int:
    """Rank a vowel's stress by how well that form stands in for another."""
    return ["", "1", "0", "2"].index(phone.removeprefix(without_stress(phone)))


def _speech_matches(phones: set[str], model: PhoneSet, source: object) -> dict[str, str]:
    """Match speech phones to the model's. Case is ignored only where it carries no meaning, unlike in SAMPA."""
    own = set(map(model.bare, model.speech))
    matches = {phone: phone for phone in phones}
    for change, case in ((str.lower, "lower"), (str.upper, "upper")):
        if phones.isdisjoint(own) and all(change(phone) == phone for phone in own):
            matches = {phone: change(phone) for phone in phones}
            if source and set(map(without_stress, own)) & set(map(without_stress, matches.values())):
                log.info(
                    "%s: the model's phones are in %s case, so the lexicon's phones are changed to match", source, case
                )
    by_vowel = {without_stress(phone): phone for phone in sorted(own, key=_stress_rank, reverse=True)}
    found = {phone: name if name in own else by_vowel.get(without_stress(name)) for phone, name in matches.items()}
    restressed = sorted((phone, name) for phone, name in found.items() if name and name != matches[phone])
    examples = some_of((f"{phone} as {name}" for phone, name in restressed), 3)
    if source and any(without_stress(phone) == phone for phone, _ in restressed):
        log.warning("%s: marks no stress where the model does: reading %s; mark it for fewer errors", source, examples)
    elif source and restressed:
        log.info("%s: marks stress that the model does not have: reading %s", source, examples)
    return {phone: name for phone, name in found.items() if name}


def _silence_matches(phones: set[str], pause: str, model: PhoneSet) -> dict[str, str]:
    own = {model.bare(phone).upper(): model.bare(phone) for phone in model.silence}
    noise = own.get("SPN") or next((phone for phone in own.values() if phone != model.pause), None)
    matches = {
        phone: own.get(phone.upper(), model.pause if phone.upper() == pause.upper() else noise) for phone in phones
    }
    return {phone: name for phone, name in matches.items() if name}


def renamed(lexicon: Lexicon, model: PhoneSet, source: object, given: PhoneSet | None = None) -> Lexicon:
    """Rename the phones as the model does, without positions in the word. A phone that it lacks keeps its name.

    `given` are the lexicon's own phones, where a lang directory says which of them are silence. A word for a noise
    that the model has no phone for is left out. Without a `source` to name, there are no notices.
    """
    used = {phone for _, phones in lexicon for phone in phones}
    given = given or PhoneSet.of(used)
    bare = {phone: given.bare(phone) for phone in used}
    silence = set(map(given.bare, given.silence)) | set(filter(is_silence, bare.values()))
    matches = {phone: phone for phone in map(model.bare, model.ids)}
    matches |= _speech_matches(set(bare.values()) - silence - set(model.silence), model, source)
    matches = _silence_matches(silence, given.pause, model) | matches
    entries: Lexicon = {}
    for (word, phones), odds in lexicon.items():
        names = [bare[phone] for phone in phones]
        if not silence.issuperset(names) or matches.keys() >= set(names):
            entry = word, tuple(matches.get(name, name) for name in names)
            entries[entry] = max(odds, entries.get(entry, odds))
    return entries


def placed(lexicon: Lexicon, model: PhoneSet) -> Respelled:
    """Keep the entries of `renamed` that the model has phones for, position-dependent if its phones are."""
    sayable: Lexicon = {}
    lacking: dict[str, list[str]] = {}
    for (word, names), odds in lexicon.items():
        spelling = names
        if model.is_position_dependent:  # its silence may yet have no suffixes
            spelling = tuple(p if p in model.ids else model.bare(p) for p in with_places(names))
        if absent := [name for name, phone in zip(names, spelling, strict=True) if phone not in model.ids]:
            lacking.setdefault(word, absent)
        else:
            sayable[word, spelling] = odds
    said = {word for word, _ in sayable}
    return Respelled(sayable, {word: phones for word, phones in lacking.items() if word not in said})
