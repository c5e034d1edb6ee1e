"""A grammar's graph holds exactly its sentences."""

import itertools
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from roomadapt.base.errors import InputError
from roomadapt.kaldi.fst import Fst
from roomadapt.kaldi.tables import read_symbols
from roomadapt.language.jsgf import read_grammar


def sentences_of(fst, words, longest):
    """Each output of up to so many words."""
    names = {id_: word for word, id_ in words.items()}
    seen, stack = set(), [(fst.start, ())]
    while stack:
        state, said = item = stack.pop()
        if item not in seen and len(said) <= longest:
            seen.add(item)
            stack += [(to, (*said, names[word]) if word else said) for _, word, _, to in fst.leaving(state)]
    return {" ".join(said) for state, said in seen if fst.finals[state] < math.inf}


def compiled(path, text):
    path.write_text(text)
    grammar = read_grammar(path)
    words = {word: id_ for id_, word in enumerate(grammar.word_counts(), 1)}
    return grammar.fst(words, 0), words


def joined(pairs, jsgf, regex):
    return f"({jsgf.join(a for a, _ in pairs)})", f"(?:{regex.join(b for _, b in pairs)})"


EXPANSIONS = st.recursive(  # each in JSGF, and as a regular expression
    st.sampled_from([("a", "a"), ("b {tag}", "b"), ('"a c"', "ac"), ("<NULL>", ""), ("<VOID>", "x"), ("<r>", "b?c")]),
    lambda inner: st.one_of(
        st.lists(inner, min_size=2, max_size=3).map(lambda pairs: joined(pairs, " ", "")),
        st.lists(inner, min_size=2, max_size=3).map(lambda pairs: joined(pairs, " | /2.5/ ", "|")),
        inner.map(lambda pair: (f"[{pair[0]}]", f"(?:{pair[1]})?")),
        st.tuples(inner, st.sampled_from("*+")).map(lambda x: (f"({x[0][0]}){x[1]}", f"(?:{x[0][1]}){x[1]}")),
    ),
    max_leaves=8,
)


@settings(max_examples=100)
@given(EXPANSIONS)
def test_any_expansion_has_the_sentences_of_its_regular_expression(tmp_path, expansion):
    text = f"#JSGF V1.0;\ngrammar g; // a comment\n<r> = [b] c;\npublic <s> = {expansion[0]} | /* or */ c c;"
    fst, words = compiled(tmp_path / "g", text)
    candidates = (letters for size in range(5) for letters in itertools.product("abc", repeat=size))
    expected = {" ".join(letters) for letters in candidates if re.fullmatch(f"{expansion[1]}|cc", "".join(letters))}
    assert sentences_of(fst, words, 4) == expected
    assert all(len({arc[0] for arc in fst.leaving(s)}) == len(fst.leaving(s)) for s in range(fst.num_states))


@settings(max_examples=150)
@given(st.text('ab <>=;|*+()[]{}/"\\1\n', max_size=25))
def test_any_text_is_read_or_refused(tmp_path, body):
    try:
        fst, _ = compiled(tmp_path / "g", f"public <s> = {body};")
    except InputError as error:
        assert str(error).startswith(str(tmp_path / "g"))
    else:
        assert fst.finals.min() < math.inf


def test_the_header_names_the_encoding(tmp_path):
    (tmp_path / "g").write_text("#JSGF V1.0 ISO8859-1 fr;\npublic <s> = arrêt;", encoding="latin-1")
    assert list(read_grammar(tmp_path / "g").word_counts()) == ["arrêt"]


def test_weights_are_probabilities(tmp_path):
    fst, words = compiled(tmp_path / "g", "grammar x.g;\npublic <s> = <g.t>;\n<t> = /3/ a | /1/ b | /0/ c;")
    assert {word: math.exp(-cost) for word, _, cost, _ in fst.leaving(0)} == pytest.approx({1: 0.75, 2: 0.25})
    assert list(words) == ["a", "b"]


@pytest.mark.parametrize(
    "text",
    [
        "#JSGF V1.0;\npublic <s> = (sa | mi) [sumi] ame;\npublic <t> = use+;",
        "# phrases\nsa ame\nmi ame\n\nsa sumi ame\nmi sumi ame\nuse\nuse use\nuse - use use\nsa ame\n",
    ],
)
def test_hclg_has_exactly_the_sentences(roomadapt, toy, tmp_path, text):
    (tmp_path / "g").write_text(text)
    roomadapt("prepare-lang", "--grammar", tmp_path / "g", toy.lexicon, tmp_path / "lang")
    roomadapt("mkgraph", tmp_path / "lang", toy.model, tmp_path / "two_steps")
    roomadapt("mkgraph", "--grammar", tmp_path / "g", toy.lang, toy.model, tmp_path / "one_step")
    for graph in (tmp_path / "two_steps", tmp_path / "one_step"):
        found = sentences_of(Fst.read(graph / "HCLG.fst"), read_symbols(graph / "words.txt"), 3)
        assert found == {"sa ame", "mi ame", "sa sumi ame", "mi sumi ame", "use", "use use", "use use use"}


DOUBLING = "public <r0> = a;" + "".join(f"public <r{n + 1}> = <r{n}> <r{n}>;" for n in range(40))
CHAIN = "".join(f"<r{n + 1}> = <r{n}>;" for n in range(5000)) + "<r0> = a; public <s> = <r5000>;"
REFUSED = {
    "<s> is recursive": "public <s> = a | b <t>; <t> = c <s>;",
    "limit of 200,000": DOUBLING,
    "words and branches": "public <s> = (a | b)* a" + " (a | b)" * 30 + ";",  # small until it is deterministic
    "50 nested": "public <s> = " + "(" * 100_000,
    "nested rules": CHAIN,
    ":2: the rule <t> is not defined": "public <s> = a\n<t>;",
    ":2: has = where ';'": "public <s> = a\npublic <t> = b;",
    "no public rule": "<s> = a;",
    "imports": "#JSGF V1.0;\nimport <other.*>;",
    "no sentence": "public <s> = a <VOID>;",
    "has { where": "public <s> = a " + "{" * 200_000,
}


@pytest.mark.parametrize("expected", REFUSED)
def test_refusals(tmp_path, expected):
    with pytest.raises(InputError, match=re.escape(expected)):
        compiled(tmp_path / "g", REFUSED[expected])


def test_a_grammar_cannot_lose_a_word(roomadapt, toy, tmp_path):
    (tmp_path / "g").write_text("sa zebra\nmi\n")
    assert "zebra (1)" in roomadapt.fails("prepare-lang", "--grammar", tmp_path / "g", toy.lexicon, tmp_path / "lang")
