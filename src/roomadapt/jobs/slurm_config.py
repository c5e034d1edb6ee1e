"""The config file of Kaldi's slurm.pl: the command that submits, and what each option adds to it."""

import os
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from roomadapt.base.errors import InputError
from roomadapt.base.text import read_config, read_lines

DEFAULT_CONFIG = Path("conf/slurm.conf")  # under the working directory, as for slurm.pl
_KEYWORDS = ("command", "option", "default")


def _lines_in_kaldis_syntax(path: str | Path) -> list[tuple[int, str]]:
    """Return the numbered lines of a file in slurm.pl's syntax, or none for a file of `--name=value` lines."""
    lines = [(number, line.partition("#")[0].strip()) for number, line in read_lines(path) if line[0] != "#"]
    return lines if any(line.split()[0] in _KEYWORDS for _, line in lines) else []


@dataclass
class SlurmConfig:
    program: list[str] = field(default_factory=lambda: ["sbatch"])  # with any wrapper before it, such as ssh
    sbatch_options: list[str] = field(default_factory=list)
    rules: dict[str, dict[str, list[str]]] = field(default_factory=dict)  # by option, then by value or *
    defaults: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: str | Path | None) -> "SlurmConfig":
        config = cls()
        for number, line in _lines_in_kaldis_syntax(path) if path else ():
            try:
                config._add(line)
            except ValueError:
                raise InputError(
                    f"{path}:{number}: is not in the syntax of slurm.pl, as other lines are; "
                    "write 'command ...', 'option NAME=VALUE ...' or 'default NAME=VALUE'"
                ) from None
        return config

    def _add(self, line: str) -> None:
        if match := re.fullmatch(r"command\s+(.+)", line):
            words = _words(match[1])
            end = next((index for index, word in enumerate(words, 1) if Path(word).stem == "sbatch"), 1)
            self.program, self.sbatch_options = words[:end], words[end:]
        elif match := re.fullmatch(r"option\s+(\w+)=(\S+)(.*)", line):
            self.rules.setdefault(match[1], {})[match[2]] = _words(match[3])
        elif match := re.fullmatch(r"default\s+(\w+)=(\S+)", line):
            self.defaults.setdefault(match[1], match[2])
        else:
            raise ValueError(line)

    def words_for(self, name: str, value: object) -> list[str] | None:
        """Return sbatch's words for the option with this value, or None if no line describes it."""
        rules = self.rules.get(name, {})
        words = rules.get(str(value), rules.get("*"))
        return None if words is None else [word.replace("$0", str(value)) for word in words]


def _words(text: str) -> list[str]:
    """Expand and split the text as the shell would, to which slurm.pl hands it."""
    return shlex.split(os.path.expandvars(text))


def read_slurm_settings(path: str | Path) -> list[tuple[str, str]]:
    """Return the options that a file of either syntax sets."""
    if not _lines_in_kaldis_syntax(path):
        return read_config(path)
    return [(name.replace("_", "-"), value) for name, value in SlurmConfig.read(path).defaults.items()]
