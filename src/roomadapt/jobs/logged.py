"""Run a step with its output in a log, and say in one line how it went."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from roomadapt.base.errors import counted
from roomadapt.storage.outputs import file_name_for

FIRST_NOTICE, LONGEST_SILENCE = 20, 600  # seconds; without a terminal, the notices grow rarer between these
TAIL_BYTES = 4096


def _last_line(log: Path) -> str:
    with log.open("rb") as stream:
        stream.seek(max(log.stat().st_size - TAIL_BYTES, 0))
        return stream.read().decode(errors="replace").strip().rpartition("\n")[2]


def _clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02d}"


class LoggedStep:
    """A step of a recipe, named by its command and its output, which is its last argument."""

    def __init__(self, words: Sequence[str], logs: Path) -> None:
        self.words = words
        program = words[1] if Path(words[0]).name == "roomadapt" and len(words) > 1 else words[0]
        self.command = Path(program).stem.replace("_", "-")
        output = os.path.abspath(words[-1])
        self.output = os.path.relpath(output, os.path.commonpath([output, os.path.abspath(logs)]))
        self.log = logs / file_name_for(f"{self.command}.{self.output.replace('/', '.')}", ".log")

    def line(self, message: str) -> str:
        return f"  {self.command:17} {self.output:44} {message}"

    def run(self) -> int:
        """Run the step and return its exit status. Its line goes to stdout, and progress and failure to stderr."""
        self.log.parent.mkdir(parents=True, exist_ok=True)
        start = time.monotonic()
        with self.log.open("wb", buffering=0) as stream:
            stream.write(os.fsencode(f"# {shlex.join(self.words)}\n"))
            with subprocess.Popen(self.words, stdout=stream, stderr=subprocess.STDOUT) as process:
                self._watch(process, start)
        if process.returncode:
            cause = _last_line(self.log) if process.returncode > 0 else f"killed by signal {-process.returncode}"
            print(self.line("FAILED"), cause, f"The log is {self.log.absolute()}", sep="\n", file=sys.stderr)
        else:
            print(self.line("  ".join([_clock(time.monotonic() - start), *self._findings()])))
        return process.returncode

    def _findings(self) -> list[str]:
        text = self.log.read_text(encoding="utf-8", errors="replace").partition("\n")[2]
        findings = re.findall(r"%WER [\d.]+", text)[-1:]
        if warnings := text.count(": warning: "):
            findings.append(f"({counted(warnings, 'warning')} in its log)")
        return findings

    def _watch(self, process: subprocess.Popen, start: float) -> None:
        """Show the log's last line: in place on a terminal, and otherwise now and then."""
        on_terminal = sys.stderr.isatty()
        next_notice = FIRST_NOTICE
        try:
            while not _ends_within(process, seconds=1):
                elapsed = time.monotonic() - start
                message = _last_line(self.log)
                message = "" if message.startswith("# ") else message.removeprefix(f"{self.command}: ")
                status = f"  {self.command:17} {self.output} ... {_clock(elapsed)}  {message}"
                if on_terminal:
                    print(
                        f"\r\x1b[K{status[: shutil.get_terminal_size().columns - 1]}",
                        end="",
                        file=sys.stderr,
                        flush=True,
                    )
                elif elapsed >= next_notice:
                    print(status, file=sys.stderr)
                    next_notice += min(next_notice, LONGEST_SILENCE)
        except KeyboardInterrupt:
            process.wait()  # it got the interrupt too, and is clearing up
            raise
        finally:
            if on_terminal:
                print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _ends_within(process: subprocess.Popen, seconds: float) -> bool:
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        return False
    return True
