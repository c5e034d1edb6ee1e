"""How this process treats its input; `--encoding`, `--allow-pipes` and `--fold-text` set it."""

from dataclasses import dataclass


@dataclass
class InputPolicy:
    encoding: str | None = None  # for text that is not Unicode
    allow_pipes: bool = True
    fold_text: bool = False  # match words to a lexicon whatever their case and punctuation


POLICY = InputPolicy()
