"""A set of phones, with Kaldi's suffixes for the place in a word and CMUdict's digits for stress."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from roomadapt.kaldi.dictionary import SILENCE, is_silence

PLACES = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}
_STRESSED = re.compile(r"(A[AEHOWXY]|AXR|E[HRY]|I[HXY]|O[WY]|U[HWX])[012]", re.IGNORECASE)


def without_place(phone: str) -> str:
    return phone[:-2] if phone[-2:] in PLACES and len(phone) > 2 else phone


def without_stress(phone: str) -> str:
    return phone[:-1] if _STRESSED.fullmatch(phone) else phone


def with_places(phones: Sequence[str]) -> tuple[str, ...]:
    suffixes = ["_S"] if len(phones) == 1 else ["_B", *["_I"] * (len(phones) - 2), "_E"]
    return tuple(phone + suffix for phone, suffix in zip(phones, suffixes, strict=True))


def _grouped(phones: Iterable[str], key: Callable[[str], str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for phone in phones:
        groups.setdefault(key(phone), []).append(phone)
    return list(groups.values())


@dataclass(frozen=True)
class PhoneSet:
    ids: dict[str, int]  # without <eps> and the disambiguation symbols
    silence: list[str]  # pauses and noises
    pause: str  # the optional silence

    @classmethod
    def of(cls, phones: Iterable[str], *, position_dependent: bool = False) -> "PhoneSet":
        """Make a phone set, numbered as prepare_lang.sh does it."""
        others = sorted(set(phones) - {SILENCE})
        suffixes = list(PLACES) if position_dependent else []
        silence = [phone + end for phone in (SILENCE, *filter(is_silence, others)) for end in ("", *suffixes)]
        speech = [phone + end for phone in others if not is_silence(phone) for end in suffixes or [""]]
        return cls({phone: id_ for id_, phone in enumerate([*silence, *speech], 1)}, silence, SILENCE)

    @cached_property
    def speech(self) -> list[str]:
        return [phone for phone in self.ids if phone not in self.silence]

    @cached_property
    def is_position_dependent(self) -> bool:
        return all(without_place(phone) != phone for phone in self.speech)

    def bare(self, phone: str) -> str:
        return without_place(phone) if self.is_position_dependent else phone

    def families(self) -> list[list[str]]:
        """Group the variants of each phone, which share a root of the tree."""
        return _grouped(self.ids, lambda phone: without_stress(self.bare(phone)))

    def questions(self) -> list[list[str]]:
        """Return the extra questions, which let the tree tell the variants of a phone apart."""

        def place(phone: str) -> str:
            return phone.removeprefix(self.bare(phone))

        def stress(phone: str) -> str:
            return self.bare(phone).removeprefix(without_stress(self.bare(phone)))

        partitions = _grouped(self.speech, place), _grouped(self.silence, place), _grouped(self.speech, stress)
        return [group for groups in partitions if len(groups) > 1 for group in groups]
