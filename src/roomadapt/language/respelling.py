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
        own = list(dict.fromkeys(map(model.bare, model.speech)))
        stressed = {without_stress(phone).upper() for phone in own if without_stress(phone) != phone}
        hint = "marks stress, as in" if stressed & {phone.upper() for phone in phones} else "has"
        return f"{some_of(phones, 10)}, in {some_of(self.lacking, 10)}, while the model {hint} {some_of(own, 8)}"


def _speech_matches(phones: set[str], model: PhoneSet, source: object) -> dict[str, str]:
    """Case is bridged only where it carries no meaning, which in SAMPA it does."""
    own = set(map(model.bare, model.speech))
    matches = {phone: phone for phone in phones}
    for change, case in ((str.lower, "lower"), (str.upper, "upper")):
        if phones.isdisjoint(own) and all(change(phone) == phone for phone in own):
            matches = {phone: change(phone) for phone in phones}
            if own & {*matches.values(), *map(without_stress, matches.values())}:
                log.info("%s: the model's phones are in %s case, and the lexicon's are read so", source, case)
    for phone, name in matches.items():
        plain = without_stress(name)
        if name not in own and plain != name:
            matches[phone] = next((plain + mark for mark in ("", "1", "0", "2") if plain + mark in own), name)
    found = {phone: name for phone, name in sorted(matches.items()) if name in own}
    if restressed := [f"{phone} as {name}" for phone, name in found.items() if phone.upper() != name.upper()]:
        log.info("%s: marks stress where the model does not: reading %s", source, some_of(restressed, 3))
    return found


def _silence_matches(phones: set[str], pause: str, model: PhoneSet) -> dict[str, str]:
    own = {model.bare(phone).upper(): model.bare(phone) for phone in model.silence}
    noise = own.get("SPN") or next((phone for phone in own.values() if phone != model.pause), None)
    matches = {
        phone: own.get(phone.upper(), model.pause if phone.upper() == pause.upper() else noise) for phone in phones
    }
    return {phone: name for phone, name in matches.items() if name}


def respell(lexicon: Lexicon, model: PhoneSet, source: object, given: PhoneSet | None = None) -> Respelled:
    """`given` are the lexicon's own phones, where a lang directory says which of them are silence.

    A word for a noise that the model has no phone for is left out, and is not counted as lacking.
    """
    given = given or PhoneSet.of(phone for _, phones in lexicon for phone in phones)
    bare = {phone: given.bare(phone) for _, phones in lexicon for phone in phones}
    silence = set(map(given.bare, given.silence)) | set(filter(is_silence, bare.values()))
    matches = {phone: phone for phone in map(model.bare, model.ids)}
    matches |= _speech_matches(set(bare.values()) - silence - set(model.silence), model, source)
    matches = _silence_matches(silence, given.pause, model) | matches
    respelled: Lexicon = {}
    lacking: dict[str, list[str]] = {}
    for (word, phones), odds in lexicon.items():
        names = [bare[phone] for phone in phones]
        spelling = tuple(matches.get(name, "") for name in names)
        if model.is_position_dependent:  # its silence may yet have no places
            spelling = tuple(p if p in model.ids else model.bare(p) for p in with_places(spelling))
        if absent := [name for name, phone in zip(names, spelling, strict=True) if phone not in model.ids]:
            if not silence.issuperset(names):
                lacking.setdefault(word, absent)
        else:
            respelled[word, spelling] = max(odds, respelled.get((word, spelling), odds))
    said = {word for word, _ in respelled}
    return Respelled(respelled, {word: phones for word, phones in lacking.items() if word not in said})
