"""From a lexicon to a lang directory, laid out as Kaldi's prepare_lang.sh does it."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from roomadapt.base.errors import InputError
from roomadapt.base.options import Options, option
from roomadapt.base.text import read_lines
from roomadapt.kaldi.fst import Arc, Fst
from roomadapt.kaldi.stream import Writer
from roomadapt.kaldi.tables import write_symbols
from roomadapt.kaldi.topology import FINAL_STATE, HmmState, Topology, left_to_right

SILENCE, SILENCE_WORD = "SIL", "<sil>"
LANG_FILES = ("phones", "*.fst", "topo", "words.txt", "phones.txt", "oov.txt", "oov.int")
_RESERVED = re.compile(r"<eps>|</?s>|#\d+")

# Kaldi's silence for phone models; for word models HTK's, whose last state can skip back to the first.
FIVE_STATE_SILENCE = (
    HmmState(0, tuple((to, 0.25) for to in range(4))),
    *(HmmState(state, tuple((to, 0.25) for to in range(1, 5))) for state in (1, 2, 3)),
    HmmState(4, ((4, 0.75), (5, 0.25))),
    FINAL_STATE,
)
THREE_STATE_SILENCE = (*left_to_right(3)[:2], HmmState(2, ((2, 0.5), (0, 0.25), (3, 0.25))), FINAL_STATE)

Entry = tuple[str, tuple[str, ...]]  # a word and its phones


@dataclass(frozen=True)
class LangOptions(Options):
    whole_word: int | None = option(
        None, "one HMM of this many states per word; the lexicon may then be a word list", at_least=1, at_most=99
    )
    isolated: bool = option(False, "allow exactly one word per utterance, not a loop of words")
    silence_probability: float = option(0.5, "chance of silence between words", above=0, at_most=0.99)


def read_lexicon(path: Path, whole_word: bool = False) -> list[Entry]:
    """Lines of `word phone ...`. A Sphinx variant such as `A(2)` is another pronunciation of `A`."""
    entries: set[Entry] = set()
    for number, line in read_lines(path):
        word, *phones = line.split()
        word = re.sub(r"(?<=.)\(\d+\)$", "", word)
        if reserved := list(filter(_RESERVED.fullmatch, (word, *phones))):
            raise InputError(f"{path}:{number}: {reserved[0]} is a reserved symbol; remove or rename it")
        if not phones and not whole_word:
            raise InputError(f"{path}:{number}: {word} has no phones; add them, or give --whole-word STATES")
        if phones and re.fullmatch(r"[01]\.\d+", phones[0]):
            raise InputError(f"{path}:{number}: {phones[0]} is a probability; give lexicon.txt, without them")
        if phones in ([SILENCE], [SILENCE.lower()]):
            entries.add((word, (SILENCE,)))
        else:
            entries.add((word, (word,) if whole_word else tuple(phones)))
    if all(phones == (SILENCE,) for _, phones in entries):
        raise InputError(f"{path}: holds no words; write one 'word phone ...' line for each")
    return sorted(entries)


def _disambiguated(entries: list[Entry]) -> list[Entry]:
    """Homophones, and words that begin other words, end in #1, #2, ..., so that L can be determinised."""
    counts = Counter(phones for _, phones in entries)
    prefixes = {phones[:end] for _, phones in entries for end in range(1, len(phones))}
    seen: Counter = Counter()
    marked = []
    for word, phones in entries:
        seen[phones] += 1
        is_ambiguous = counts[phones] > 1 or phones in prefixes
        marked.append((word, (*phones, f"#{seen[phones]}") if is_ambiguous else phones))
    return marked


def _lexicon_fst(
    entries: list[Entry], pause: list[str], phones: dict[str, int], words: dict[str, int], chance: float
) -> Fst:
    start, between_words, before_pause = 0, 1, 2
    endings = [(-math.log(1 - chance), between_words), (-math.log(chance), before_pause)]
    arcs: list[tuple[int, Arc]] = [(start, (0, 0, cost, target)) for cost, target in endings]
    if len(pause) > 1:  # L_disambig also lets the grammar's back-off symbol through
        arcs.append((between_words, (phones["#0"], words["#0"], 0.0, between_words)))
    paths = [(before_pause, 0, tuple(pause), [(0.0, between_words)])]
    paths += [(between_words, words[word], spelling, endings) for word, spelling in entries]
    fresh = before_pause + 1
    for state, label, spelling, ends in paths:
        for phone in spelling[:-1]:
            arcs.append((state, (phones[phone], label, 0.0, fresh)))
            state, label, fresh = fresh, 0, fresh + 1
        arcs += [(state, (phones[spelling[-1]], label, cost, target)) for cost, target in ends]
    return Fst.build(arcs, {between_words: 0.0})


def _flat_grammar(word_ids: list[int], isolated: bool) -> Fst:
    end = int(isolated)
    cost = math.log(len(word_ids) + (not isolated))
    return Fst.build([(0, (word, word, cost, end)) for word in word_ids], {end: 0.0 if isolated else cost})


def _write_phone_lists(folder: Path, lists: dict[str, list[list[str]]], phones: dict[str, int]) -> None:
    for name, rows in lists.items():
        numbers = [[phones[phone] for phone in row] for row in rows]
        prefix = ["shared", "split"] if name == "roots" else []
        _write_rows(folder / f"{name}.txt", ([*prefix, *row] for row in rows))
        _write_rows(folder / f"{name}.int", ([*prefix, *row] for row in numbers))
        if name not in ("sets", "roots", "extra_questions"):
            (folder / f"{name}.csl").write_text(":".join(str(row[0]) for row in numbers) + "\n")


def _write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")


def write_lang(folder: Path, lexicon: list[Entry], options: LangOptions) -> None:
    entries = sorted({*lexicon, (SILENCE_WORD, (SILENCE,))})
    marked = _disambiguated(entries)
    speech = sorted({phone for _, spelling in entries for phone in spelling} - {SILENCE})
    num_marks = len({spelling[-1] for _, spelling in marked if _RESERVED.fullmatch(spelling[-1])})
    marks = [f"#{number}" for number in range(num_marks + 2)]  # #0 for the grammar, the last for the pause
    phones = {phone: id_ for id_, phone in enumerate(["<eps>", SILENCE, *speech, *marks])}
    vocabulary = sorted({word for word, _ in entries})
    words = {word: id_ for id_, word in enumerate(["<eps>", *vocabulary, "#0", "<s>", "</s>"])}
    write_symbols(folder / "phones.txt", phones)
    write_symbols(folder / "words.txt", words)

    hmms = (left_to_right(options.whole_word or 3), THREE_STATE_SILENCE if options.whole_word else FIVE_STATE_SILENCE)
    writer = Writer(binary=False)
    Topology(hmms, {phones[SILENCE]: 1} | {phones[phone]: 0 for phone in speech}).write(writer)
    (folder / "topo").write_bytes(writer.content)

    chance = options.silence_probability
    for name, spelled, pause in (("L", entries, [SILENCE]), ("L_disambig", marked, [SILENCE, marks[-1]])):
        _lexicon_fst(spelled, pause, phones, words, chance).sorted_by_output().write(folder / f"{name}.fst")
    spoken = sorted({words[word] for word, spelling in entries if spelling != (SILENCE,)})
    _flat_grammar(spoken, options.isolated).write(folder / "G.fst")

    (folder / "phones").mkdir()
    silence, everything = [[SILENCE]], [[phone] for phone in (SILENCE, *speech)]
    lists = {"silence": silence, "optional_silence": silence, "context_indep": silence}
    lists |= {"nonsilence": everything[1:], "sets": everything, "roots": everything, "extra_questions": []}
    _write_phone_lists(folder / "phones", lists | {"disambig": [[mark] for mark in marks]}, phones)
    aligned = [("<eps>", (SILENCE,)), *entries]
    side_files: dict[str, Iterable[Iterable[object]]] = {
        "phones/align_lexicon.txt": ([word, word, *spelling] for word, spelling in aligned),
        "phones/align_lexicon.int": ([words[w], words[w], *map(phones.get, s)] for w, s in aligned),
        "phones/wdisambig.txt": [["#0"]],
        "phones/wdisambig_phones.int": [[phones["#0"]]],
        "phones/wdisambig_words.int": [[words["#0"]]],
        "oov.txt": [[SILENCE_WORD]],
        "oov.int": [[words[SILENCE_WORD]]],
    }
    for name, rows in side_files.items():
        _write_rows(folder / name, rows)
