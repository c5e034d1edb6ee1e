"""G.fst against the ARPA file's own arithmetic, and the estimated n-gram against the laws of probability."""

import bz2
import gzip
import itertools
import lzma
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from roomadapt.base.errors import InputError
from roomadapt.kaldi.lang import Lang
from roomadapt.language.arpa import read_arpa
from roomadapt.language.estimation import estimate

WORDS = ["a", "b", "c"]
LABELS, BACK_OFF = {"a": 1, "b": 2, "c": 3}, 9


def random_table(seed, order):
    """(log10 probability, back-off) by n-gram. Any n-gram may be absent, as after pruning."""
    rng, table = random.Random(seed), {("<s>",): (-99, -0.3), ("<s>", "<s>"): (-4.5, -0.2)}
    for size in range(1, order + 1):
        for ngram in itertools.product(["<s>", *WORDS, "</s>"], repeat=size):
            if "<s>" not in ngram[1:] and "</s>" not in ngram[:-1] and (size == 1 or rng.random() < 0.4):
                back_off = rng.choice([0, round(rng.uniform(-1, 0.3), 3)]) * (size < order)
                table.setdefault(ngram, (round(rng.uniform(-3, 0), 3), back_off))
    return {ngram: values for ngram, values in table.items() if len(ngram) <= order}


def arpa_text(table, order, gap="\t"):
    by_size = {size: [ngram for ngram in table if len(ngram) == size] for size in range(1, order + 1)}
    lines = ["made by a test", "\\data\\", *(f"ngram  {size}=  {len(ngrams)}" for size, ngrams in by_size.items())]
    for size, ngrams in by_size.items():
        lines += ["", f"\\{size}-grams:"]
        lines += [f"{table[n][0]}{gap}{' '.join(n)}{gap}{table[n][1] or ''}" for n in ngrams]
    return "\n".join([*lines, "\\end\\", ""])


def arpa_cost(table, order, sentence):
    def log10(ngram):
        return table[ngram][0] if ngram in table else table.get(ngram[:-1], (0, 0))[1] + log10(ngram[1:])

    words = ("<s>", *sentence, "</s>")
    return -math.log(10) * sum(log10(words[max(end - order, 0) : end]) for end in range(2, len(words) + 1))


def fst_cost(fst, labels, back_off):
    """Backing off only where the word has no arc, as the model is defined."""
    state, total = fst.start, 0.0
    for label in (*labels, None):
        while True:
            arcs = {arc[0]: arc for arc in fst.leaving(state)}
            assert len(arcs) == len(fst.leaving(state))
            if label is None and fst.finals[state] < math.inf:
                return total + fst.finals[state]
            taken, _, cost, state = arcs.get(label) or arcs[back_off]
            total += cost
            if taken == label:
                break
    raise AssertionError


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from(["\t", " "]))
def test_sentence_costs_are_the_files_own(tmp_path, seed, order, gap):
    table, rng = random_table(seed, order), random.Random(seed)
    (tmp_path / "lm").write_text(arpa_text(table, order, gap))
    fst = read_arpa(tmp_path / "lm").fst(LABELS, BACK_OFF)
    for sentence in (rng.choices(WORDS, k=length % 8) for length in range(24)):
        found = fst_cost(fst, map(LABELS.get, sentence), BACK_OFF)
        assert found == pytest.approx(arpa_cost(table, order, sentence), abs=1e-3)


def test_the_lang_has_those_costs_and_lists_what_the_lexicon_lacks(roomadapt, tmp_path):
    table = random_table(1, 3)
    (tmp_path / "lm.gz").write_bytes(
        gzip.compress(arpa_text(table, 3).replace(" b", " <UNK>").replace("\tb", "\t<UNK>").encode())
    )
    (tmp_path / "lexicon").write_text("a A\n")
    options = "--arpa", tmp_path / "lm.gz", "--oov", "<unk>"
    printed = roomadapt("prepare-lang", tmp_path / "lexicon", *options, tmp_path / "lang")
    count = sum(ngram.count("c") for ngram in table)
    assert f"c ({count})" in printed.err
    assert (tmp_path / "lang/missing_words.txt").read_text() == f"c {count}\n"
    lang = Lang.read(tmp_path / "lang")
    found = fst_cost(lang.grammar(), lang.word_ids(["a", "zebra", "a", "a"]), lang.words["#0"])
    assert found == pytest.approx(arpa_cost(table, 3, "abaa"), abs=1e-3)


@pytest.mark.parametrize("packing", [bz2, lzma])
def test_a_compressed_file_is_read(tmp_path, packing):
    (tmp_path / "lm").write_bytes(packing.compress(arpa_text({("a",): (-1, 0), ("</s>",): (-2, 0)}, 1).encode()))
    assert read_arpa(tmp_path / "lm").costs == pytest.approx({("a",): math.log(10), ("</s>",): math.log(100)})


def test_only_ascii_spaces_divide_an_arpa_line(tmp_path):
    logs = {"a": -1, "a\u00a0": -2, "a\u00a00": -3, "\u3000": -4, "b\u2009c": -5, "</s>": -6}
    (tmp_path / "lm").write_text(arpa_text({(word,): (log, 0) for word, log in logs.items()}, 1), encoding="utf-8")
    assert read_arpa(tmp_path / "lm").costs == pytest.approx(
        {(word,): -math.log(10**log) for word, log in logs.items()}
    )


@pytest.mark.slow
def test_costs_are_those_of_kaldis_arpa2fst(shared):
    lang = Lang.read(shared / "kaldi/libri/lang")
    labels = {word: id_ for word, id_ in lang.words.items() if word in lang.vocabulary}
    ours = read_arpa(shared / "data/librispeech/lm.arpa.gz").fst(labels, lang.words["#0"])
    for sentence in ("THE YOUNG MAN WAS EVIDENTLY INTERESTED", "OF OF IT WAS A", ""):
        ids = lang.word_ids(sentence.split())
        assert fst_cost(ours, ids, lang.words["#0"]) == pytest.approx(fst_cost(lang.grammar(), ids, lang.words["#0"]))


@settings(max_examples=150)
@given(st.integers(0, 400), st.integers(0, 30), st.text("\\-=19. \nnaeif", max_size=6))
def test_a_damaged_file_is_read_or_refused(tmp_path, start, length, inserted):
    text = arpa_text(random_table(0, 2), 2)
    (tmp_path / "lm").write_text(text[:start] + inserted + text[start + length :])
    try:
        fst = read_arpa(tmp_path / "lm").fst(LABELS, BACK_OFF)
    except InputError as error:
        assert str(error).startswith(str(tmp_path / "lm")) and "\n" not in str(error)
    else:
        assert all(map(math.isfinite, fst.arcs["cost"]))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"\\data\\\nngram 1=5\nngram 2=900000000\n", "limit of 10,000,000"),
        (b"\\data\\\nngram 1=2\n\\1-grams:\n-1 a\n", "ends before"),
        (b"\\data\\\nngram 1=2\n\\1-grams:\nnan a\n", ":4: is not a log probability"),
        (b"iARPA\n\\data\\\n", "compile-lm"),
        (b"some plain text\n", "--sentences"),
        (gzip.compress(b"\\data\\\n" * 99, mtime=0)[:-12], "incomplete gzip"),
    ],
)
def test_refusals(tmp_path, content, expected):
    (tmp_path / "lm").write_bytes(content)
    with pytest.raises(InputError, match=expected):
        read_arpa(tmp_path / "lm")


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(1, 4))
def test_estimates_sum_to_one_after_any_history(seed, count, order):
    rng = random.Random(seed)
    sentences = [rng.choices("abcdefg", range(1, 8), k=rng.randint(1, 6)) for _ in range(count)]
    model, words = estimate(sentences, order), {word for sentence in sentences for word in sentence}
    for history in [*model.back_offs, (), ("a", "a", "a")]:
        assert sum(math.exp(-model.cost((*history, word))) for word in (*words, "</s>")) == pytest.approx(1)


def test_kneser_ney_by_hand():
    model = estimate([["a", "b"], ["a", "b"], ["b"]], 2)
    # Different predecessors: a has 1, b has 2, </s> has 1. "a b" is seen twice, and discounted by 1.
    assert math.exp(-model.cost(("a", "b"))) == pytest.approx((2 - 1) / 2 + 1 / 2 * 2 / 4)
    assert math.exp(-model.cost(("a", "a"))) == pytest.approx(1 / 2 * 1 / 4)
