"""A response that is known by its room and position, and read only when it is needed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from roomadapt.audio.files import Audio, AudioSource, read_audio, read_headerless
from roomadapt.base.errors import InputError, naming, some_of
from roomadapt.base.options import Options, option
from roomadapt.kaldi.archives import file_of
from roomadapt.rooms.impulse import Impulse

RWCP_RATE = 48000
MAX_MAT_BYTES = 2**27


def _read_air(path: Path) -> Audio:
    from scipy.io import loadmat

    if path.stat().st_size > MAX_MAT_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_MAT_BYTES >> 20} MB for a response; check the path")
    try:
        content = loadmat(path, variable_names=["h_air", "air_info"])
        samples = content["h_air"].astype(np.float32).ravel()
        rate = int(content["air_info"]["fs"].item().item())
    except Exception as error:  # scipy's reader has no error type of its own for a damaged file
        raise InputError(f"{path}: is not an AIR file with h_air and air_info.fs ({error}); copy it again") from None
    if not np.isfinite(samples).all() or rate < 1000:
        raise InputError(f"{path}: holds NaN or an impossible rate; copy it again")
    return Audio(samples, rate)


@dataclass(frozen=True, eq=False)
class Response:
    id: str
    room: str
    position: str
    source: Path | AudioSource | Audio
    channel: int = 0  # within the file
    details: dict[str, Any] = field(default_factory=dict)  # such as coordinates

    @property
    def path(self) -> Path | None:
        if isinstance(self.source, AudioSource):
            return file_of(self.source.location)
        return self.source if isinstance(self.source, Path) else None

    def read(self) -> Audio:
        """As recorded."""
        if isinstance(self.source, Audio):
            samples, rate = self.source
        elif isinstance(self.source, AudioSource):
            samples, rate = self.source.read_channels()
        elif self.source.suffix.lower() == ".mat":
            return _read_air(self.source)
        elif self.source.suffix[1:].isdecimal():
            return read_headerless(self.source, "<f4", RWCP_RATE)
        else:
            samples, rate = read_audio(self.source)
        channels = samples[:, None] if samples.ndim == 1 else samples
        if self.channel >= channels.shape[1]:
            raise InputError(f"{self.path or self.id}: has {channels.shape[1]} channels; give a smaller --channel")
        return Audio(channels[:, self.channel], rate)

    def impulse(self) -> Impulse:
        audio = self.read()
        with naming(self.path or self.id):
            return Impulse.of(audio)


@dataclass(frozen=True)
class ResponseChoice(Options):
    room: str | None = option(None, "use only these rooms, separated by commas")
    positions: str | None = option(None, "use only these positions; or each room's `first`, or the `rest`")
    channel: int | None = option(None, "microphone, counted from 0 (default: the first there is)", at_least=0)

    def choose(self, responses: Sequence[Response], source: object) -> list[Response]:
        chosen = _named(responses, "room", self.room, source)
        if self.positions not in ("first", "rest"):
            return _named(chosen, "position", self.positions, source)
        firsts = {response.room: response.position for response in reversed(chosen)}
        chosen = [r for r in chosen if (r.position == firsts[r.room]) == (self.positions == "first")]
        if not chosen:
            raise InputError(f"{source}: has only one position, so there is no rest; add responses")
        return chosen


def _named(responses: Sequence[Response], what: str, names: str | None, source: object) -> list[Response]:
    if names is None:
        return list(responses)
    known = dict.fromkeys(getattr(response, what) for response in responses)
    if missing := [name for name in names.split(",") if name not in known]:
        raise InputError(f"{source}: has no {what} {some_of(missing)}; choose among {some_of(known, 20)}")
    return [response for response in responses if getattr(response, what) in names.split(",")]
