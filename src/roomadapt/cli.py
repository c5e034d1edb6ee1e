"""The `roomadapt` program: each file of local/, steps/ and utils/ is one of its commands."""

import difflib
import importlib
import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

from roomadapt.base.command import execute, leave, set_up_process

GROUPS = {"local": "Corpora and rooms", "steps": "Features, training, adaptation and decoding", "utils": "Housekeeping"}


def find_commands() -> dict[str, tuple[str, Path]]:
    """Each command's group and file, found without importing it."""
    commands = {}
    for group in GROUPS:
        package = importlib.util.find_spec(f"roomadapt.{group}")
        assert package and package.origin
        for path in sorted(Path(package.origin).parent.glob("[a-z]*.py")):
            commands[path.stem.replace("_", "-")] = group, path
    return commands


def overview() -> str:
    commands = find_commands()
    lines = ["usage: roomadapt COMMAND [--option value ...] ARGUMENTS"]
    for group, title in GROUPS.items():
        lines.append(f"\n{title}:")
        for name, (home, path) in commands.items():
            if home == group:
                summary = path.read_text(encoding="utf-8").split('"""')[1].splitlines()[0]
                lines.append(f"  {name:20} {summary}")
    return "\n".join([*lines, "\n`roomadapt COMMAND --help` gives a command's options and an example."])


def run(words: Sequence[str]) -> int:
    name = words[0] if words else "--help"
    if name in ("-h", "--help"):
        print(overview())
        return 0 if words else 1
    if name == "--version":
        from importlib.metadata import version

        print("roomadapt", version("roomadapt"))
        return 0
    commands = find_commands()
    if name not in commands:
        guess = difflib.get_close_matches(name, commands, 1)
        remedy = f"did you mean {guess[0]}?" if guess else "see roomadapt --help"
        print(f"roomadapt: error: there is no command {name}; {remedy}", file=sys.stderr)
        return 1
    group, path = commands[name]
    return execute(importlib.import_module(f"roomadapt.{group}.{path.stem}"), name, words[1:])


def main() -> None:
    set_up_process()
    leave(run(sys.argv[1:]))
