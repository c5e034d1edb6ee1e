"""Options declared once, as dataclass fields, for the command line and for Python callers alike."""

import dataclasses
import math
import types
import typing
from collections.abc import Sequence
from typing import Any

from roomadapt.base.errors import InputError


def option(
    default: Any,
    help: str,
    choices: Sequence[Any] | None = None,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
) -> Any:
    """Declare a field of an `Options` class. `beam_width: float = option(...)` is `--beam-width`."""
    limits = {"at_least": at_least, "above": above, "at_most": at_most}
    return dataclasses.field(default=default, metadata={"help": help, "choices": choices, **limits})


def flag_of(field: dataclasses.Field) -> str:
    return "--" + field.name.replace("_", "-")


def boolean(text: str) -> bool:
    """Parse true or false in any of Kaldi's spellings."""
    if text.lower() not in ("true", "t", "1", "false", "f", "0"):
        raise ValueError("true or false")
    return text.lower() in ("true", "t", "1")


def converter_of(field: dataclasses.Field) -> Any:
    """Return the function that turns an option's text into the field's type."""
    kind = typing.get_args(field.type)[0] if isinstance(field.type, types.UnionType) else field.type
    return boolean if kind is bool else kind


def _unmet_limit(value: Any, rules: typing.Mapping[str, Any]) -> str | None:
    if rules.get("choices") and value not in rules["choices"]:
        return "one of " + ", ".join(map(str, rules["choices"]))
    if isinstance(value, float) and not math.isfinite(value):
        return "a finite number"
    if rules.get("at_least") is not None and value < rules["at_least"]:
        return f"at least {rules['at_least']}"
    if rules.get("above") is not None and value <= rules["above"]:
        return f"more than {rules['above']}"
    if rules.get("at_most") is not None and value > rules["at_most"]:
        return f"at most {rules['at_most']}"
    return None


@dataclasses.dataclass(frozen=True)
class Options:
    """The base of the option classes, which checks each field against its declared limits."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None and (limit := _unmet_limit(value, field.metadata)):
                raise InputError(f"{flag_of(field)} is {value}; give {limit}")
