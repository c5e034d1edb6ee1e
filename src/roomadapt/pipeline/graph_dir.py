"""The graph directory: HCLG.fst, words.txt, and graph.json, which ties them to a model."""

import hashlib
import logging
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from roomadapt.base.errors import InputError, naming, some_of
from roomadapt.base.outputs import input_dir
from roomadapt.base.versioned import read_json, write_json
from roomadapt.graphs.decoding_graph import fits, make_hclg
from roomadapt.hmm.decoder import Decoder
from roomadapt.hmm.system import SELF_LOOP_SCALE, System
from roomadapt.hmm.weights import DecodeOptions, reweighted
from roomadapt.kaldi.fst import Fst
from roomadapt.kaldi.lang import Lang, Pronunciations, read_integer_rows, read_pronunciations
from roomadapt.kaldi.tables import read_symbols, write_symbols
from roomadapt.pipeline.model_dir import lineage, read_model_notes
from roomadapt.search.viterbi import Graph

log = logging.getLogger(__name__)
VERSION = 1
GRAPH_FILES = ("HCLG.fst", "words.txt", "phones.txt", "phones", "graph.json", "num_pdfs", "disambig_tid.int")
_REMEDY = "make the graph with mkgraph"
REBUILT_GRAPH = "rebuilt_graph"


def write_graph(folder: Path, lang: Lang, system: System, self_loop_scale: float = SELF_LOOP_SCALE) -> Fst:
    grammar = Fst.read(lang.path / "G.fst", "compile the language model into the lang directory")
    marks = [phone for name, phone in lang.phones.items() if name.startswith("#")]
    with naming(lang.path):
        lexicon = Fst.read(lang.path / "L_disambig.fst")
        hclg = make_hclg(
            lexicon, grammar, marks, system.transitions, system.tree, system.transition_costs(self_loop_scale)
        )
    hclg.write(folder / "HCLG.fst")
    write_symbols(folder / "words.txt", lang.words)
    write_symbols(folder / "phones.txt", lang.phones)
    (folder / "num_pdfs").write_text(f"{system.gmm.num_pdfs}\n")
    (folder / "phones").mkdir()
    for pattern in ("align_lexicon.*", "word_boundary.*", "silence.*", "optional_silence.*", "disambig.*"):
        for path in lang.path.glob(f"phones/{pattern}"):
            shutil.copyfile(path, folder / "phones" / path.name)
    grammar_digest = hashlib.sha256(grammar.arcs.tobytes()).hexdigest()[:16]
    write_json(
        folder / "graph.json", "graph", VERSION, {"model": system.transitions.fingerprint, "grammar": grammar_digest}
    )
    return hclg


def _record(directory: Path) -> dict:
    """Empty for a graph that Kaldi made."""
    path = directory / "graph.json"
    return read_json(path, "graph", VERSION) if path.exists() else {}


def default_graph(model: Path) -> Path:
    """The graph that a model directory holds, or else the nearest model that it was made from."""
    for directory in lineage(model):
        graphs = sorted(path.parent for path in directory.glob("*graph*/HCLG.fst"))
        if directory / "graph" in graphs:
            return directory / "graph"
        if len(graphs) > 1:
            raise InputError(f"{directory}: holds several graphs, {some_of(graphs)}; choose one with --graph")
        if graphs:
            return graphs[0]
    raise InputError(f"{model}: holds no graph/HCLG.fst, nor does its source; run mkgraph, or give --graph")


def _rebuilt_graph(given: Path, model: Path) -> Path | None:
    """A method that changes the HMMs builds its own graph, which stands in for one of the same grammar."""
    candidates = (directory / REBUILT_GRAPH for directory in lineage(model))
    own = next((path for path in candidates if path.is_dir()), None)
    if own is None or own.resolve() == given.resolve():
        return None
    same_words = read_symbols(own / "words.txt") == read_symbols(given / "words.txt")
    return own if same_words and _record(given).get("grammar") in (None, _record(own).get("grammar")) else None


class LoadedGraph(NamedTuple):
    """A graph with its own weights. Those for decoding depend on how the model is adapted."""

    graph: Graph
    words: dict[int, str]
    pronunciations: Pronunciations
    silence: frozenset[int]
    is_for_kaldis_model: bool

    def decoder(self, system: System, options: DecodeOptions) -> Decoder:
        options = options.completed(system, is_kaldis=self.is_for_kaldis_model and not system.adaptations)
        return Decoder(reweighted(self.graph, system, options), self.words, self.pronunciations, self.silence, options)


def load_graph(path: Path, model: Path, system: System) -> LoadedGraph:
    directory = input_dir(path.parent if path.name == "HCLG.fst" else path, "a graph directory")
    fst = Fst.read(directory / "HCLG.fst", _REMEDY)
    if _record(directory).get("model") not in (None, system.transitions.fingerprint) or not fits(
        fst, system.transitions
    ):
        if rebuilt := _rebuilt_graph(directory, model):
            log.info("this model has HMMs of its own: using %s, built from the lang directory given to adapt", rebuilt)
            return load_graph(rebuilt, model, system)
        raise InputError(f"{directory}/HCLG.fst: was made for another model than {model}; run mkgraph for this one")
    words = {id_: word for word, id_ in read_symbols(directory / "words.txt", _REMEDY).items()}
    if unknown := set(np.unique(fst.arcs["olabel"]).tolist()) - set(words) - {0}:
        raise InputError(f"{directory}/words.txt: has no word {min(unknown)}, which HCLG.fst uses; {_REMEDY}")
    silence = frozenset(phone for row in read_integer_rows(directory / "phones/silence.int") for phone in row)
    graph, pronunciations = Graph.of(fst, system.transitions), read_pronunciations(directory)
    return LoadedGraph(graph, words, pronunciations, silence or frozenset({1}), not read_model_notes(model))


def load_decoder(path: Path, model: Path, system: System, options: DecodeOptions) -> Decoder:
    return load_graph(path, model, system).decoder(system, options)
