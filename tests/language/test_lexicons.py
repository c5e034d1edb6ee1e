"""Lexicons as they are published, and what their numbers do in L.fst."""

import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from roomadapt.base.errors import InputError
from roomadapt.kaldi.dictionary import Odds, parse_lexicon
from roomadapt.kaldi.lang import Lang


def parsed(text):
    lexicon = parse_lexicon(enumerate(text.split("\n"), 1), "lexicon")
    return {(word, " ".join(phones)): tuple(odds) for (word, phones), odds in lexicon.items()}


PLAIN = tuple(Odds())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (";;; about\n# it\n#more words\nA  AH0 # weak\nA(1)  EY1", {("A", "AH0"): PLAIN, ("A", "EY1"): PLAIN}),
        (
            "#SIGN S AY1\n;SEMI S\nSIGH S AY1",
            {("#SIGN", "S AY1"): PLAIN, (";SEMI", "S"): PLAIN, ("SIGH", "S AY1"): PLAIN},
        ),
        ("no 1 N OW\ngo 1 G OW", {("no", "N OW"): PLAIN, ("go", "G OW"): PLAIN}),
        (
            "no\t1\t0.0\t0.0\t0.0\tN\ngo\t0.9\t0.25\t1.1\t2\tG\nso S",
            {("no", "N"): PLAIN, ("go", "G"): (0.9, 0.25, 1.1, 2), ("so", "S"): PLAIN},
        ),
        ("no\t0,5\tN OW", {("no", "N OW"): (0.5, 0, 0, 0)}),
        ("eux 2\noeuf 9 f", {("eux", "2"): PLAIN, ("oeuf", "9 f"): PLAIN}),
        ("eux 1 2\noeuf 5e-1 9 f", {("eux", "2"): PLAIN, ("oeuf", "9 f"): (0.5, 0, 0, 0)}),
        ("<s> SIL\n</s> SIL\n<sil> sil\na A", {("<sil>", "SIL"): PLAIN, ("a", "A"): PLAIN}),
    ],
)
def test_published_forms(text, expected):
    assert parsed(text) == expected


ENTRIES = st.dictionaries(
    st.tuples(
        st.text("abé'-", min_size=1, max_size=4), st.lists(st.sampled_from(["AH0", "t", "ʃ"]), min_size=1).map(" ".join)
    ),
    st.lists(st.sampled_from([1, 1.0, 0.5, 0.03]), max_size=4),
    min_size=1,
)


@settings(max_examples=60)
@given(ENTRIES, st.sampled_from([" ", "\t", "  "]), st.sampled_from(["", " # 2 notes"]))
def test_what_is_written_is_read(entries, gap, comment):
    lines = [gap.join(map(str, [word, *numbers, phones])) + comment for (word, phones), numbers in entries.items()]
    assert parsed("\n".join(lines)) == {entry: tuple(Odds(*numbers)) for entry, numbers in entries.items()}


@settings(max_examples=150)
@given(st.text("ab019.e-#;( )\n²", max_size=30))
def test_no_decimal_becomes_a_phone(text):
    try:
        lexicon = parsed(text)
    except InputError as error:
        assert str(error).startswith("lexicon")
    else:
        assert not any(re.fullmatch(r"[0-9]+\.[0-9]+", phone) for _, phones in lexicon for phone in phones.split())
        assert all(0 < odds[0] <= 1 for odds in lexicon.values())


REFUSED = {
    "limit of 500 phones or": "a" + " A" * 3_000_000,
    "limit of 500 phones;": "a" + " A" * 501,
    "out of range": "a 1.5 A",
    "at most four": "a 1 1 1 1 1 A",
    "among its phones": "a A 0.5",
    "save it with tabs": "no,N OW\ngo,G OW",
    "has no phones": "a 0.5",
}


@pytest.mark.parametrize("expected", REFUSED)
def test_refusals(expected):
    with pytest.raises(InputError, match=f"lexicon(:1)?: .*{expected}"):
        parsed(REFUSED[expected])


def probability(lang, phones):
    reached = {(lang.lexicon.start, 0): 0.0}
    stack, ids = list(reached), [lang.phones[phone] for phone in phones.split()]
    while stack:
        state, done = here = stack.pop()
        for phone, word, cost, target in lang.lexicon.leaving(state):
            if phone in (0, *ids[done : done + 1]) and word != lang.words["<sil>"]:
                there = target, done + (phone > 0)
                if reached[here] + cost < reached.get(there, math.inf):
                    reached[there] = reached[here] + cost
                    stack.append(there)
    return max(
        math.exp(-cost - lang.lexicon.finals[state]) for (state, done), cost in reached.items() if done == len(ids)
    )


def test_probabilities_are_used(roomadapt, tmp_path):
    (tmp_path / "lexicon").write_text("a 0.8 0.1 1.5 0.5 A B\na 0.4 C\n")
    roomadapt("prepare-lang", tmp_path / "lexicon", tmp_path / "lang")
    lang = Lang.read(tmp_path / "lang")
    assert probability(lang, "C") == pytest.approx(0.5 * 0.4 * 0.5)
    assert probability(lang, "A B") == pytest.approx(0.5 * 0.5 * 0.8 * 0.9)
    assert probability(lang, "SIL A B SIL") == pytest.approx(0.5 * 1.5 * 0.8 * 0.1)


def test_position_dependent_phones_are_kaldis(roomadapt, shared, tmp_path):
    lexicon, theirs = shared / "data/librispeech/lexicon.txt", shared / "kaldi/libri/lang/phones"
    (tmp_path / "lexicon").write_text("".join(lexicon.read_text().splitlines(True)[::10]))
    roomadapt("prepare-lang", "--position-dependent", "true", "--oov", "<unk>", tmp_path / "lexicon", tmp_path / "lang")
    for name in ("roots.int", "sets.txt", "extra_questions.txt", "word_boundary.int", "silence.csl"):
        assert (tmp_path / "lang/phones" / name).read_text().split() == (theirs / name).read_text().split()
