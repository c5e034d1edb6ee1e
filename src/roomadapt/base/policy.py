"""How this process treats its input; `--encoding` and `--allow-pipes` set it."""

from dataclasses import dataclass


@dataclass
class InputPolicy:
    encoding: str | None = None  # for text that is not Unicode
    allow_pipes: bool = True


POLICY = InputPolicy()
