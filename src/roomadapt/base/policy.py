"""How this process treats its input; `--encoding`, `--allow-pipes`, `--fold-text` and `--language` set it."""

from dataclasses import dataclass


@dataclass
class InputPolicy:
    encoding: str | None = None  # for text that is not Unicode
    allow_pipes: bool = True
    fold_text: bool | None = None  # match words to a lexicon whatever their case and punctuation; None is where needed
    language: str | None = None  # the language in which numerals are read

    @property
    def folds(self) -> bool:
        return self.fold_text is not False


POLICY = InputPolicy()
