"""Kaldi's rir_list. Each line is a command line: options, and a file or a quoted `command |`, in any order."""

import logging
import re
import shlex
from pathlib import Path

from roomadapt.audio.files import AudioSource
from roomadapt.base.errors import InputError
from roomadapt.base.sources import is_pipe
from roomadapt.base.text import read_lines
from roomadapt.rooms.response import Response, only

log = logging.getLogger(__name__)
OPTIONS = ("rir-id", "room-id", "receiver-position-id", "source-position-id", "rt60", "drr", "cte", "probability")


def is_rir_list(path: Path) -> bool:
    with path.open("rb") as stream:
        opening = stream.read(4096).translate(None, b"\0\xef\xbb\xbf\xff\xfe").lstrip()
    return opening.startswith(b"--") or bool(re.match(rb"[^\0-\x08\n]*\s--r", opening))


def _full_name(name: str) -> str:
    """Expand an option's name, since Kaldi's script takes any abbreviation that is not ambiguous."""
    meant = [option for option in OPTIONS if option.startswith(name)]
    return meant[0] if len(meant) == 1 else name


def _parse(line: str) -> tuple[dict[str, str], str]:
    """Return a line's options and location. Unlike in Kaldi, a location at the end needs no quotes."""
    options = {}
    locations = []
    try:
        words = iter(shlex.split(line))
    except ValueError:  # such as an apostrophe in a path
        words = iter(())
    for word in words:
        if word.startswith("--"):
            name, equals, value = word[2:].partition("=")
            options[_full_name(name)] = value if equals else next(words, "")
        else:
            locations.append(word)
    if len(locations) == 1:
        return options, locations[0]
    options = {}
    while match := re.match(r"--([\w-]+)[=\s]\s*(\S+)\s*", line):
        options[_full_name(match[1])] = match[2]
        line = line[match.end() :]
    return options, line


def _source(location: str, listing: Path, number: int) -> Path | AudioSource:
    """Find a line's audio. OpenSLR 28's paths start above the list, wherever the collection was unpacked."""
    source = AudioSource(location)
    if is_pipe(location) or source.place_in_archive:
        return source
    tails = [Path(*Path(location).parts[skip:]) for skip in (0, 1)]
    places = [Path(location), *(folder / tail for tail in tails for folder in listing.resolve().parents[:4])]
    if found := next((place for place in places if place.is_file()), None):
        return found
    raise InputError(f"{listing}:{number}: {location}: no such file; restore it or remove the line")


def read_rir_list(listing: Path, channel: int | None) -> list[Response]:
    responses = []
    probabilities = set()
    for number, line in read_lines(listing):
        options, location = _parse(line)
        if not (location and options.get("rir-id") and options.get("room-id")):
            raise InputError(f"{listing}:{number}: is not '--rir-id ID --room-id ROOM FILE'; correct the line")
        places = (options.get(f"{end}-position-id") for end in ("source", "receiver"))
        position = "-".join(filter(None, places)) or options["rir-id"]
        source = _source(location, listing, number)
        responses.append(Response(options["rir-id"], options["room-id"], position, source, only(channel)))
        probabilities.add(options.get("probability"))
    if len(probabilities) > 1:
        log.warning("%s: --probability is not followed; the responses are used equally often", listing)
    return responses
