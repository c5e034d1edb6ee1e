"""ARPA files, as SRILM, KenLM, IRSTLM and the CMU toolkit write them."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from roomadapt.base.errors import InputError
from roomadapt.base.text import read_text
from roomadapt.language.ngrams import BEGIN, END, MAX_NGRAMS, NgramModel
from roomadapt.text.vocabulary import composed

log = logging.getLogger(__name__)
MAX_ORDER = 20
_NEVER = -99.0  # the format's logarithm of 0
_COUNT = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})")
_SECTION = re.compile(r"\\(\d{1,9})-grams:")
_SPACES = " \t\v\f"  # as for Kaldi and KenLM, any other space is part of a word
_FIELD = re.compile(f"[^{_SPACES}]+")


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line and not line.isspace():
            yield number, line.strip(_SPACES)


def _cost(log10: str) -> float:
    value = float(log10)
    if not value < -_NEVER:
        raise ValueError(log10)
    return -math.log(10) * max(value, _NEVER)


def _skip_preamble(lines: Iterator[tuple[int, str]], path: Path) -> None:
    for _, line in lines:
        if line.strip() == "\\data\\":
            return
        if line.startswith(("iARPA", "qARPA")):
            raise InputError(f"{path}: is in IRSTLM's own format; convert it with its compile-lm")
    raise InputError(f"{path}: has no \\data\\ line, so it is not an ARPA model; for plain text, give --sentences")


def _check_size(counts: Counter[int], path: Path) -> None:
    if counts.total() > MAX_NGRAMS or max(counts) > MAX_ORDER:
        raise InputError(f"{path}: is over the limit of {MAX_NGRAMS:,} n-grams or order {MAX_ORDER}; prune it")


def read_arpa(path: Path, oov: str | None = None) -> NgramModel:
    """Read an ARPA file. Its `<unk>`, in either case, becomes `oov`."""
    special = {BEGIN: BEGIN, END: END} | ({"<unk>": oov} if oov else {})

    @cache  # also makes all n-grams share one string for a word
    def word_of(field: str) -> str:
        return special.get(field.lower(), composed(field))

    lines = _lines(path)
    _skip_preamble(lines, path)
    model = NgramModel({}, {})
    announced: Counter[int] = Counter()
    order = 0
    for number, line in lines:
        if line == "\\end\\":
            break
        if not order and (count := _COUNT.fullmatch(line)):
            announced[int(count[1])] = int(count[2])
            _check_size(announced, path)
        elif line[0] == "\\" and (section := _SECTION.fullmatch(line)) and int(section[1]) in announced:
            order = int(section[1])
        else:
            fields = line.split(None, order + 2) if line.isascii() else _FIELD.findall(line)
            try:
                if not order or len(fields) - order not in (1, 2):
                    raise ValueError(line)
                ngram = tuple(map(word_of, fields[1 : order + 1]))
                model.costs[ngram] = _cost(fields[0])
                if len(fields) == order + 2 and order + 1 in announced:
                    model.back_offs[ngram] = _cost(fields[-1])
            except ValueError:
                expected = f"a log probability, {order} words and perhaps a back-off" if order else "'ngram N=count'"
                raise InputError(f"{path}:{number}: is not {expected}; correct the line") from None
            if len(model.costs) > MAX_NGRAMS:
                _check_size(Counter({order: len(model.costs)}), path)
    else:
        raise InputError(f"{path}: ends before its \\end\\ line; copy the whole file again")
    if len(model.costs) != announced.total():
        log.warning("%s: announces %d n-grams and holds %d", path, announced.total(), len(model.costs))
    if (END,) not in model.costs:
        raise InputError(f"{path}: has no unigram {END}, so no sentence could end; estimate it with sentence marks")
    return model
