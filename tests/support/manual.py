"""The commands that the README and the manual print."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
TASK_PAGES = ("alignment", "listening", "training", "kaldi", "recipes")


def shell_lines(text):
    return "".join(re.findall(r"```sh\n(.*?)```", text, re.S)).splitlines()


def opening_commands(page):
    """The lines of a page's `sh` blocks that come before its first section."""
    lines = shell_lines((ROOT / f"docs/{page}.md").read_text().split("\n## ")[0])
    assert lines, f"docs/{page}.md opens with no commands"
    return lines
