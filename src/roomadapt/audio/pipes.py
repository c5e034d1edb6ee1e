"""Audio from a pipe, given out as it arrives. A stream has no limit on its length."""

import contextlib
import io
import itertools
import logging
import re
import select
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import BinaryIO, cast

from roomadapt.audio.containers import open_container
from roomadapt.audio.decoders import open_track
from roomadapt.audio.files import Audio, checked_audio
from roomadapt.audio.raw import RawOptions, raw_blocks
from roomadapt.audio.track import MAX_RATE, Track, unreadable
from roomadapt.audio.wav import is_wav, read_wav_header, wav_blocks
from roomadapt.base.errors import InputError

log = logging.getLogger(__name__)
HEAD_BYTES = 12
PROBE_BYTES = 4096
STREAMED = re.compile(
    rb"fLaC|OggS|ID3[\x02-\x04]|#!AMR|FLV\x01|\.snd|\.SoX|nut/"
    rb"|\x1a\x45\xdf\xa3|\0\0\x01\xba|\x30\x26\xb2\x75"  # Matroska and WebM, MPEG-PS, ASF
)
# These may keep what a decoder needs at their end.
READ_WHOLE = re.compile(rb"....(ftyp|moov|mdat|wide)|NIST|FORM|caff|riff|RIFF|wvpk|MAC |Creative|MATLAB", re.DOTALL)
# The sync words of mp3, AAC, AC-3 and MPEG-TS are so short that samples may begin with them too.
MAYBE_STREAMED = re.compile(rb"\xff[\xe2-\xfd]|\x0b\x77|\x47[\x40-\x5f]|\x56[\xe0-\xff]")
TEXT = re.compile(rb"[\t\n\r -~]+")
STALL_STEP_SECONDS = 0.5
OnStall = Callable[[float], None]


class _Pipe(io.RawIOBase):
    """A stream that can be looked into, and whose `read` returns what has arrived."""

    def __init__(self, stream: BinaryIO, on_stall: OnStall | None = None) -> None:
        self._stream, self._on_stall = stream, on_stall
        self._held = bytearray()

    def _is_ready(self) -> bool:
        with contextlib.suppress(OSError, ValueError):  # a stream in memory has no descriptor, and never stalls
            return bool(select.select([self._stream], [], [], STALL_STEP_SECONDS)[0])
        return True

    def _arrived(self, size: int) -> bytes:
        waits = itertools.count(STALL_STEP_SECONDS, STALL_STEP_SECONDS)
        while self._on_stall and not self._is_ready():
            self._on_stall(next(waits))
        return getattr(self._stream, "read1", self._stream.read)(size)

    def readable(self) -> bool:
        return True

    def peek(self, size: int) -> bytes:
        while len(self._held) < size and (more := self._arrived(min(size - len(self._held), PROBE_BYTES))):
            self._held += more
        return bytes(self._held[:size])

    def read(self, size: int = PROBE_BYTES) -> bytes:
        taken = bytes(self._held[:size])
        del self._held[:size]
        return taken or self._arrived(size)

    def read_all_of(self, size: int) -> bytes:
        return self.read(size) if self.peek(size) else b""


def _decodes(head: bytes) -> bool:
    try:
        with open_container(cast(BinaryIO, _Pipe(io.BytesIO(head))), "") as track:
            blocks = track.blocks_from(0)
            return all(next(blocks, None) is not None for _ in range(2))
    except InputError:
        return False


def _decoded(opened: contextlib.AbstractContextManager[Track], name: str) -> Iterator[Audio]:
    with opened as track:
        for block in track.blocks_from(0):
            yield checked_audio(block, track.rate, name)


def _wav(pipe: _Pipe, name: str) -> Iterator[Audio]:
    """Yield the audio of one WAV, or of several in a row, as `cat` gives them."""
    header = first = read_wav_header(pipe.read_all_of, name)
    while True:
        if header.subtype is None:
            raise InputError(f"{name}: is compressed WAV, which cannot be read from a pipe; name the file, or send PCM")
        if (header.rate, header.channels) != (first.rate, first.channels):
            raise InputError(f"{name}: changes its rate or channels part of the way; send one recording at a time")
        count = 0
        for block in wav_blocks(pipe.read, header):
            count += len(block)
            yield checked_audio(block, header.rate, name)
        if missing := header.data_bytes and header.data_bytes // header.frame_bytes - count:
            log.warning("%s: ended %.2f s before the length in its header", name, missing / header.rate)
        pipe.read_all_of(header.trailing_bytes)
        following = pipe.peek(HEAD_BYTES)
        if len(following) < HEAD_BYTES or following.startswith((b"ID3", b"TAG", b"LIST")):
            return
        # Python's `wave`, for one, puts the length of its first write into the header.
        header = read_wav_header(pipe.read_all_of, name) if is_wav(following) else replace(header, data_bytes=None)


def stream_blocks(
    stream: BinaryIO, rate: int | None, name: str, raw: RawOptions | None = None, on_stall: OnStall | None = None
) -> Iterator[Audio]:
    """Yield blocks of any size but 0, with all channels. `rate` and `raw` describe a stream that has no header.

    While nothing arrives, `on_stall` is called now and then with the seconds that have passed.
    """
    pipe, raw = _Pipe(stream, on_stall), raw or RawOptions()
    head = pipe.peek(HEAD_BYTES)
    if not head:
        raise InputError(f"{name}: is empty; check the command that feeds it")
    if is_wav(head):
        yield from _wav(pipe, name)
    elif READ_WHOLE.match(head):
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(pipe, copy)
            yield from _decoded(open_track(copy, name, piped=True), name)
    elif STREAMED.match(head) or (MAYBE_STREAMED.match(head) and _decodes(pipe.peek(2 * PROBE_BYTES))):
        yield from _decoded(open_container(cast(BinaryIO, pipe), name), name)
    elif not raw.sample_format and TEXT.fullmatch(head) and TEXT.fullmatch(pipe.peek(PROBE_BYTES // 16)):
        raise unreadable(name, "it is text")
    elif rate is None or not 0 < rate <= MAX_RATE:
        raise InputError(f"{name}: has no header; send WAV, or give the rate of its raw samples as --rate")
    else:
        yield from (checked_audio(block, rate, name) for block in raw_blocks(pipe.read, rate, raw, name))
