"""The one exception that bad input raises, and help with its wording."""

import contextlib
from collections.abc import Iterable, Iterator


class InputError(Exception):
    """A fault that the user can correct. Its message is one line: file, line or key, cause; remedy."""


def counted(count: int, noun: str) -> str:
    """Return the count with the noun in the singular or the plural, as in `1 file` and `2 files`."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def some_of(names: Iterable[object], limit: int = 5) -> str:
    """List the first few names, and say how many more there are."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + rest


@contextlib.contextmanager
def naming(what: object) -> Iterator[None]:
    """Put the name of an utterance or file before any error about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
