"""Outputs that appear whole or not at all.

A directory's new files are written to `.partial` inside it. Renaming that to `.finished` is the commit:
before it the old files stand, after it whoever comes next moves the new ones in. The directory itself is
never replaced, since users keep graphs, decodes and their own files in it.
"""

import contextlib
import fcntl
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from roomadapt.base.errors import InputError

_PARTIAL, _FINISHED, _OBSOLETE = ".partial", ".finished", ".obsolete"
_MERGED = ("conf", "log")  # folders shared with the user: their files are replaced one by one


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _move_in(source: Path, target: Path) -> None:
    for entry in sorted(source.iterdir()):
        if entry.name in _MERGED and (target / entry.name).is_dir():
            _move_in(entry, target / entry.name)
        else:
            if entry.is_dir() or (target / entry.name).is_dir():
                _remove(target / entry.name)
            entry.replace(target / entry.name)
    source.rmdir()


def _complete_commit(directory: Path) -> None:
    finished = directory / _FINISHED
    if not finished.is_dir():
        return
    if (finished / _OBSOLETE).exists():
        for name in filter(None, (finished / _OBSOLETE).read_bytes().split(b"\0")):
            relative = Path(os.fsdecode(name))
            if relative.parts and not relative.is_absolute() and ".." not in relative.parts:
                _remove(directory / relative)
        (finished / _OBSOLETE).unlink()
    _move_in(finished, directory)


@contextlib.contextmanager
def _locked(directory: Path, *, wait: bool) -> Iterator[None]:
    handle = os.open(directory, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise InputError(f"{directory}: another step is writing here; wait for it to end") from None
        except OSError:
            pass  # some network file systems cannot lock a directory
        yield
    finally:
        os.close(handle)


def input_dir(path: str | Path, what: str) -> Path:
    """Return a directory to read from, after completing any commit that was cut short."""
    path = Path(path)
    if not path.is_dir():
        raise InputError(f"{path}: no such directory; give the path of {what}")
    if (path / _FINISHED).is_dir():
        with _locked(path, wait=True):
            _complete_commit(path)
    return path


def _refuse_to_overwrite(doomed: Iterable[Path], inputs: list[Path]) -> None:
    real = {parent.resolve() / name for parent, name in ((entry.parent, entry.name) for entry in doomed)}
    for source in inputs if real else ():
        if source in real or not real.isdisjoint(source.parents):
            raise InputError(f"{source}: is an input, and the output would replace it; choose another output")


@contextlib.contextmanager
def output_dir(path: str | Path, owns: Iterable[str] = (), inputs: Iterable[str | Path | None] = ()) -> Iterator[Path]:
    """Yield an empty folder whose content moves into `path` if the block succeeds.

    `owns` are glob patterns for what this kind of output may hold: older matches are removed, so that no
    stale side file stays. `inputs` are files and directories that must not be harmed.
    """
    path, owns = Path(path), list(owns)
    sources = [Path(source).resolve() for source in inputs if source is not None]
    if path.resolve() in sources:
        raise InputError(f"{path}: is both an input and the output; choose another output directory")
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file where a directory is to be written; choose another output")
    is_new = not path.exists()
    path.mkdir(parents=True, exist_ok=True)
    partial = path / _PARTIAL
    with _locked(path, wait=False):
        _complete_commit(path)
        obsolete = [match for pattern in owns for match in path.glob(pattern)]
        _refuse_to_overwrite(obsolete, sources)
        _remove(partial)
        partial.mkdir()
        try:
            yield partial
            replaced = [path / entry.name for entry in partial.iterdir() if entry.name not in _MERGED]
            _refuse_to_overwrite(replaced, sources)
            names = (os.fsencode(entry.relative_to(path)) for entry in obsolete)
            (partial / _OBSOLETE).write_bytes(b"\0".join(names))
            partial.rename(path / _FINISHED)
        except BaseException:
            shutil.rmtree(partial, ignore_errors=True)
            if is_new:
                with contextlib.suppress(OSError):
                    path.rmdir()
            raise
        _complete_commit(path)


@contextlib.contextmanager
def output_file(path: str | Path, inputs: Iterable[str | Path | None] = ()) -> Iterator[BinaryIO]:
    """Yield a binary file that becomes `path` if the block succeeds."""
    path = Path(path)
    if path.exists() and not path.is_file():  # a device or a FIFO cannot be replaced
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    _refuse_to_overwrite([path], [Path(source).resolve() for source in inputs if source is not None])
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}{_PARTIAL}")
    try:
        with partial.open("wb") as stream:
            yield stream
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def file_name_for(key: str, suffix: str) -> str:
    """Return a file name that stays inside its folder, whatever the id holds."""
    name = quote(key, safe="")
    if len(name) > 150:
        name = f"{name[:120]}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
    return name + suffix
