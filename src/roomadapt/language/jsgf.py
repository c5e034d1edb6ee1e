"""Grammar files: the JSpeech Grammar Format 1.0 without imports, a JSON array of phrases, or a phrase on each line."""

import contextlib
import json
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, NoReturn

from roomadapt.base.errors import InputError, naming
from roomadapt.base.sources import require_file
from roomadapt.base.text import read_text
from roomadapt.language.grammar import (
    MAX_DEPTH,
    NOTHING,
    Choice,
    Expansion,
    Grammar,
    Reference,
    Repetition,
    Series,
    spoken_words,
)
from roomadapt.text.vocabulary import composed

log = logging.getLogger(__name__)
MAX_CHARACTERS = 4_000_000
_IS_JSGF = re.compile(r"#JSGF|<[^<>\s]+>\s*=", re.IGNORECASE)
_TOKEN = re.compile(
    r"""(?P<ignored> \s+ | \#(?i:JSGF)[^;\n]*;? | //.* | /\*(?s:.*?)\*/ | \{(?:\\.|[^\\}])*+\} )
      | (?P<weight> /[^/*\n][^/\n]*/ )
      | (?P<rule> <[^<>\s]+> )
      | (?P<quoted> "(?:\\.|[^\\"\n])*+" )
      | (?P<word> \[(?i:unk)\] | [^\s;=|*+()\[\]<>{}/"]+ )
      | (?P<sign> [;=|*+()\[\]] )
      | (?P<stray> . )""",
    re.VERBOSE,
)
_IS_JSON = re.compile(r"""\s*(\[\s*(["'\u201c\[{\]\d]|$)|\{\s*")""")
_JAVA_ENCODINGS = {"JIS": "iso2022_jp", "ISO2022JP": "iso2022_jp", "ISO2022KR": "iso2022_kr", "WINDOWS-31J": "cp932"}
_SPECIAL_RULES: dict[str, Expansion] = {"NULL": NOTHING, "VOID": Choice([])}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        if match.lastgroup != "ignored":
            yield _Token(str(match.lastgroup), match[0], match.start())
    yield _Token("end", "the end of the file", len(text.rstrip()))


def _optional(part: Expansion) -> Choice:
    return Choice([(1.0, part), (1.0, NOTHING)])


class _Parser:
    def __init__(self, text: str, path: Path) -> None:
        self.text, self.path = text, path
        self.tokens = _tokens(text)
        self.next = next(self.tokens)
        self.name = ""
        self.rules = dict(_SPECIAL_RULES)
        self.public: list[str] = []
        self.references: dict[str, _Token] = {}

    def _fail(self, token: _Token, message: str) -> NoReturn:
        line = self.text.count("\n", 0, token.position) + 1
        raise InputError(f"{self.path}:{line}: {message}")

    def _take(self) -> _Token:
        token = self.next
        self.next = next(self.tokens, token)
        return token

    def _accept(self, text: str) -> bool:
        return self.next.text == text and bool(self._take())

    def _expected(self, what: str) -> NoReturn:
        self._fail(self.next, f"has {self.next.text[:40]} where {what} should be; correct the grammar")

    def _expect(self, sign: str) -> None:
        if not self._accept(sign):
            self._expected(f"'{sign}'")

    def grammar(self) -> Grammar:
        while self.next.kind != "end":
            if self.next.text == "import":
                self._fail(self.next, "imports are not supported; copy the rules into this file")
            if self._accept("grammar"):
                self.name = self._take().text
            else:
                self._definition()
            self._expect(";")
        for rule, token in self.references.items():
            if rule not in self.rules:
                self._fail(token, f"the rule {token.text} is not defined; define it")
        if not self.public:
            raise InputError(f"{self.path}: has no public rule; write 'public' before those that may be spoken")
        with naming(self.path):
            return Grammar.of(Choice([(1.0, Reference(rule)) for rule in self.public]), self.rules)

    def _rule_name(self, token: _Token) -> str:
        """Return a rule's name without this grammar's, which it may carry in full or without its package."""
        qualifier, _, rule = token.text[1:-1].rpartition(".")
        return rule if qualifier in (self.name, self.name.rpartition(".")[2]) else token.text[1:-1]

    def _definition(self) -> None:
        is_public = self._accept("public")
        if self.next.kind != "rule":
            self._expected("a rule's <name>")
        token = self._take()
        rule = self._rule_name(token)
        if rule in self.rules:
            self._fail(token, f"the rule {token.text} is defined already; join the two with |")
        self._expect("=")
        self.rules[rule] = self._choice(0)
        if is_public:
            self.public.append(rule)

    def _choice(self, depth: int) -> Expansion:
        if depth > MAX_DEPTH:
            self._fail(self.next, f"is over the limit of {MAX_DEPTH} nested rules and brackets; flatten it")
        branches = [(self._weight(), self._series(depth))]
        while self._accept("|"):
            branches.append((self._weight(), self._series(depth)))
        return Choice(branches)

    def _weight(self) -> float:
        if self.next.kind != "weight":
            return 1.0
        try:
            weight = float(self.next.text.strip("/ ").removesuffix("f"))
        except ValueError:
            weight = math.nan
        if not 0 <= weight < 1e30:
            self._expected("a weight such as /2.5/")
        self._take()
        return weight

    def _series(self, depth: int) -> Expansion:
        parts = [self._repeated(depth)]
        while self.next.kind in ("word", "quoted", "rule") or self.next.text in ("(", "["):
            parts.append(self._repeated(depth))
        return Series(parts) if len(parts) > 1 else parts[0]

    def _repeated(self, depth: int) -> Expansion:
        part, signs = self._item(depth), set()
        while self.next.text in ("*", "+"):
            signs.add(self._take().text)
        part = Repetition(part) if signs else part
        return _optional(part) if "*" in signs else part

    def _item(self, depth: int) -> Expansion:
        if self.next.kind not in ("word", "quoted", "rule") and self.next.text not in ("(", "["):
            self._expected("a word, a <rule> or a bracket")
        token = self._take()
        if token.kind == "rule":
            self.references.setdefault(self._rule_name(token), token)
            return Reference(self._rule_name(token))
        if token.kind == "sign":
            inner = self._choice(depth + 1)
            self._expect(")" if token.text == "(" else "]")
            return inner if token.text == "(" else _optional(inner)
        text = re.sub(r"\\(.)", r"\1", token.text[1:-1]) if token.kind == "quoted" else token.text
        words = spoken_words(text) or composed(text).split()  # a token that is only a sign, such as "-", is a word
        return words[0] if len(words) == 1 else Series(list(words))


def _declared_encoding(path: Path) -> str | None:
    """Return the encoding that the header names, by Java's name for it, or None."""
    with require_file(path, "check the path").open("rb") as stream:
        header = re.match(rb"\s*#JSGF[ \t]+[^\s;]+[ \t]+([\w-]+)", stream.read(100))
    name = header[1].decode() if header else "utf-8"
    name = _JAVA_ENCODINGS.get(name.upper(), name)
    with contextlib.suppress(LookupError, UnicodeError):
        if header and b"#JSGF".decode(name) == "#JSGF":
            return name
    return None


def _json_phrases(text: str, path: Path) -> list[str]:
    """Return the phrases of a JSON array, or of the `phrase_list` in a configuration of Vosk's server."""
    remedy = 'write an array such as ["lights on", "lights off", "[unk]"]'
    try:
        phrases = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: is not valid JSON ({error.msg}); {remedy}") from None
    except (RecursionError, ValueError):
        phrases = None
    while isinstance(phrases, dict):
        phrases = phrases.get("config", phrases.get("phrase_list"))
    if not isinstance(phrases, list) or not all(isinstance(phrase, str) for phrase in phrases):
        raise InputError(f"{path}: is JSON, but not an array of strings; {remedy}")
    return phrases


def _listed_phrases(lines: list[str], path: Path) -> list[str]:
    """Return the phrases without the numbers of a numbered list, which nobody says."""
    if len(lines) == 1 and re.search("[,;|]", lines[0]):
        log.warning("%s: is read as one long phrase; if it lists several, write each on its own line", path)
    if len(lines) > 1 and all(re.match(rf"{number}[.)]\s", line) for number, line in enumerate(lines, 1)):
        log.info("%s: is a numbered list, so the numbers are not part of the phrases", path)
        return [line.split(maxsplit=1)[1] for line in lines]
    return lines


def read_grammar(path: Path) -> Grammar:
    text = read_text(path, declared=_declared_encoding(path))
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path}: is over the limit of {MAX_CHARACTERS:,} characters; use an n-gram for so much text")
    lines = ["" if line.lstrip().startswith(("#", "//", "```")) else line.strip() for line in text.split("\n")]
    if "\\data\\" in lines:
        raise InputError(f"{path}: is an n-gram model, not a grammar; give it as --arpa")
    if _IS_JSON.match(uncommented := "\n".join(lines)):
        lines = _json_phrases(uncommented, path)
    elif _IS_JSGF.search(text):
        return _Parser(text, path).grammar()
    else:
        lines = _listed_phrases(list(filter(None, lines)), path)
    with naming(path):
        return Grammar.of_phrases(lines)
