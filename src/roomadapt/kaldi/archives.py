"""Kaldi's archives and scp files, and the specifiers that name them."""

import contextlib
import gzip
import io
import re
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from roomadapt.base.errors import InputError
from roomadapt.base.sources import check_pipes_allowed, is_pipe, run_pipe
from roomadapt.kaldi.stream import Buffer, Reader, Writer, map_file
from roomadapt.kaldi.tables import read_table
from roomadapt.storage.outputs import output_file

MAX_UNZIPPED_BYTES = 2**28
ROW_OVERSHOOT = 3  # rows that a range may pass the end, as in Kaldi
_RANGE = r"(?:(\d+):(\d+)|:)"
_LOCATION = re.compile(rf"(.*?)(?::(\d+))?(?:\[{_RANGE}(?:,{_RANGE})?\])?", re.DOTALL)

ReadObject = Callable[[Reader], np.ndarray]


def _unzipped(buffer: Buffer, name: str) -> Buffer:
    if buffer[:2] != b"\x1f\x8b":
        return buffer
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(buffer[:])).read(MAX_UNZIPPED_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: is truncated or damaged ({error}); copy or make it again") from None
    if len(content) > MAX_UNZIPPED_BYTES:
        raise InputError(f"{name}: unzips to over the limit of {MAX_UNZIPPED_BYTES >> 20} MB; split it")
    return content


def _open(source: str | Path) -> Buffer:
    """Return the bytes of a source. A `Path` is a file, and a string may also be `-` or `command |`."""
    if isinstance(source, str) and is_pipe(source):
        return run_pipe(source)
    return _unzipped(sys.stdin.buffer.read() if source == "-" else map_file(source), str(source))


def read_archive(source: str | Path, read: ReadObject = Reader.matrix) -> Iterator[tuple[str, np.ndarray]]:
    reader = Reader(_open(source), str(source))
    while not reader.at_end():
        key = reader.token()
        reader.name = f"{source}, key {key}"
        yield key, read(reader.start_object())


def read_matrix(location: str | Path) -> np.ndarray:
    """Read the matrix in a file, or at a value of an scp file: `file:offset[rows,columns]` or `command |`."""
    if isinstance(location, Path):
        return Reader(_open(location), str(location)).start_object().matrix()
    match = _LOCATION.fullmatch(location)
    assert match
    source, offset, *ends = match.groups()
    matrix = Reader(_open(source), source, int(offset or 0)).start_object().matrix()
    for axis, (first, last) in enumerate((ends[:2], ends[2:])):
        if first is not None:
            size = matrix.shape[axis]
            if not int(first) <= int(last) < size + (ROW_OVERSHOOT if axis == 0 else 0) or int(first) >= size:
                raise InputError(f"{location}: the range lies outside a matrix of {matrix.shape}; correct it")
            matrix = matrix.take(range(int(first), min(int(last) + 1, size)), axis)
    return matrix


def file_of(location: str) -> Path | None:
    """Return the file that a value of an scp file reads, or None for a command."""
    match = _LOCATION.fullmatch(location)
    return None if not match or is_pipe(match[1]) else Path(match[1])


def _split_specifier(specifier: str, example: str) -> tuple[list[str], str]:
    head, colon, target = specifier.partition(":")
    flags = head.split(",")
    if not (colon and target and {"ark", "scp"} & set(flags)):
        raise InputError(f"'{specifier}': is not a specifier; write one such as {example}")
    return flags, target.strip()


def read_matrices(rspecifier: str) -> Iterator[tuple[str, np.ndarray]]:
    flags, target = _split_specifier(rspecifier, "ark:feats.ark or scp:feats.scp")
    if "ark" in flags:
        return read_archive(target)
    if is_pipe(target) or target == "-":
        lines = bytes(_open(target)).decode(errors="replace").splitlines()
        table = {key: "".join(value) for key, *value in (line.split(None, 1) for line in lines if line.strip())}
    else:
        table = read_table(Path(target))
    return ((key, read_matrix(location.strip())) for key, location in table.items())


class ArchiveWriter:
    def __init__(self, stream: IO[bytes], *, binary: bool = True) -> None:
        self.stream, self.binary = stream, binary
        self.offsets: dict[str, int] = {}
        self._size = 0

    def write(self, key: str, value: np.ndarray) -> None:
        """Write a matrix, or a vector of integers."""
        writer = Writer(binary=self.binary)
        content = (writer.matrix(value) if value.ndim == 2 else writer.table_integers(value)).content
        label = f"{key} ".encode()
        self.stream.write(label + content)
        self.offsets[key] = self._size + len(label)
        self._size += len(label) + len(content)

    def locations(self, archive: str | Path) -> dict[str, str]:
        """Return the table of an scp file, for the archive at this path."""
        return {key: f"{archive}:{offset}" for key, offset in self.offsets.items()}


@contextlib.contextmanager
def _open_output(target: str, inputs: list[Path]) -> Iterator[IO[bytes]]:
    if target == "-":
        yield sys.stdout.buffer
    elif target.startswith("|"):
        check_pipes_allowed(target)
        command = ["bash", "-o", "pipefail", "-c", target[1:]]
        with contextlib.suppress(BrokenPipeError), subprocess.Popen(command, stdin=subprocess.PIPE) as process:
            assert process.stdin
            yield process.stdin
        if process.wait():
            raise InputError(f"'{target}': the command failed with status {process.returncode}; correct it")
    else:
        with output_file(target, inputs) as stream:
            yield stream


@contextlib.contextmanager
def open_wspecifier(wspecifier: str, inputs: Iterable[Path] = ()) -> Iterator[ArchiveWriter]:
    """Open a writer for `ark:FILE`, `ark,t:-`, `ark:| command` or `ark,scp:ARK,SCP`."""
    example, inputs = "ark:likes.ark, ark:- or ark,scp:likes.ark,likes.scp", list(inputs)
    flags, target = _split_specifier(wspecifier, example)
    archive, _, index = target.partition(",") if "scp" in flags else (target, "", "")
    if "ark" not in flags or ("scp" in flags and not index):
        raise InputError(f"'{wspecifier}': names no archive with its scp file; write one such as {example}")
    with contextlib.ExitStack() as stack:
        table = stack.enter_context(_open_output(index, inputs)) if index else None
        writer = ArchiveWriter(stack.enter_context(_open_output(archive, inputs)), binary="t" not in flags)
        yield writer
        if table:
            table.write("".join(f"{key} {at}\n" for key, at in writer.locations(archive).items()).encode())
