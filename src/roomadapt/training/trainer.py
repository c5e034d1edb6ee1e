"""GMM-HMM training from a flat start: monophones or whole words, then decision-tree triphones."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from roomadapt.base.jobs import Jobs
from roomadapt.base.options import Options, option
from roomadapt.features.settings import Features, FeatureSettings
from roomadapt.graphs.transcript_graph import TranscriptCompiler
from roomadapt.hmm.alignment import force_align
from roomadapt.hmm.gmm import Gmm
from roomadapt.hmm.system import System
from roomadapt.kaldi.alignments import PhoneSpan
from roomadapt.kaldi.lang import Lang
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.search.viterbi import Graph
from roomadapt.training.baum_welch import Occupancy, forward_backward
from roomadapt.training.estimation import FRAMES_PER_GAUSSIAN, Statistics, reestimate, split_mixtures
from roomadapt.training.flat_start import even_pdfs
from roomadapt.training.tree_building import ContextStatistics, frame_contexts, grow_tree, monophone_tree

log = logging.getLogger(__name__)
NUM_BATCHES = 16  # fixed, so that sums are taken in one order whatever the number of jobs
BEAM = 15.0
SEED_GAUSSIANS_PER_PDF = 6  # for monophones that only align the data for the tree
UNSCORED_VARIANCE = 1e4  # times the variance of the data


@dataclass(frozen=True)
class TrainingOptions(Options):
    context: str = option("auto", "auto is tri for phones, mono for whole words", choices=("auto", "mono", "tri"))
    num_leaves: int = option(300, "most pdfs of a triphone model", at_least=1)
    num_gaussians: int = option(3000, "most Gaussians in all; 1 gives one per pdf", at_least=1)
    gaussians_per_pdf: int | None = option(None, "this many in each pdf, in place of --num-gaussians", at_least=1)
    num_iters: int = option(20, "passes for the monophones, and again for the triphones", at_least=1)
    reestimation: str = option("viterbi", "best path, or all paths", choices=("viterbi", "baum-welch"))
    variance_floor: float = option(0.01, "as a share of the variance of the data", above=0, at_most=1)
    variance_smoothing: float = option(20.0, "frames' weight of a pdf's average variance in each", at_least=0)
    pause_bonus: float = option(
        2.5, "cost refunded for each pause while monophones align, so that word edges do not learn silence", at_least=0
    )
    seed: int = option(0, "for the early reflections and the splitting of Gaussians", at_least=0)


class Example(NamedTuple):
    copies: list[np.ndarray]  # (frames, dim) each: the same speech, through different reflections
    words: list[int]
    spans: list[PhoneSpan]  # a first guess at the phones
    graph: Graph | None = None
    ids: np.ndarray | None = None


class Counts(NamedTuple):
    gaussians: Statistics
    transitions: np.ndarray
    alignments: list[np.ndarray | None]


def _occupancy(system: System, example: Example, mode: str) -> tuple[Occupancy, np.ndarray | None]:
    assert example.graph
    ids, features = example.ids, Features(example.copies[0], np.ones(system.gmm.dim))
    if mode == "baum-welch":
        graph = example.graph.plus(system.transitions.costs(1.0)[example.graph.ids])
        return forward_backward(graph, system.scorer(features))[0], None
    if mode == "viterbi" and (path := force_align(system, features, example.graph, BEAM)):
        ids = path.ids
    return Occupancy.of_path(np.zeros(0, np.int32) if ids is None else ids), ids


def _count(system: System, mode: str, batch: list[Example]) -> Counts:
    """`mode` is a kind of re-estimation, or `fixed` to keep the last alignment."""
    counts = Counts(Statistics.zeros(system.gmm), np.zeros(len(system.transitions.log_probs)), [])
    for example in batch:
        (frames, ids, weights), alignment = _occupancy(system, example, mode)
        counts.alignments.append(alignment)
        np.add.at(counts.transitions, ids, weights)
        pdfs, share = system.transitions.ids.pdf[ids], weights / len(example.copies)
        for features in example.copies:
            counts.gaussians.add_frames(system.gmm, features[frames], pdfs, share)
    return counts


def _compile(compiler: TranscriptCompiler, costs: np.ndarray, transcripts: list[list[int]]) -> list[Graph]:
    return [graph.plus(costs[graph.ids]) for graph in map(compiler.graph, transcripts)]


def _context_statistics(system: System, batch: list[Example]) -> ContextStatistics:
    parts = [ContextStatistics(np.zeros((0, 4), int), np.zeros((0, 1 + 2 * system.gmm.dim)))]
    for example in batch:
        if (ids := _occupancy(system, example, "viterbi")[1]) is not None:
            copies = np.array(example.copies)
            moments = np.column_stack([np.ones(len(ids)), copies.mean(0), np.square(copies).mean(0)])
            parts.append(ContextStatistics.summed(frame_contexts(ids, system.transitions), moments))
    return ContextStatistics.merged(parts)


class Trainer:
    def __init__(
        self, examples: Sequence[Example], lang: Lang, settings: FeatureSettings, options: TrainingOptions, jobs: Jobs
    ) -> None:
        self.lang, self.settings, self.options, self.jobs = lang, settings, options, jobs
        self.batches = [list(examples[i::NUM_BATCHES]) for i in range(min(NUM_BATCHES, len(examples)))]
        self.rng = np.random.default_rng(options.seed)
        self.history: list[float] = []  # log-likelihood per frame before each update

        frames = sum(len(example.copies[0]) for example in examples)
        self.mean = sum(example.copies[0].sum(0, dtype=float) for example in examples) / frames
        scatter = sum(np.square(example.copies[0] - self.mean).sum(0) for example in examples)
        self.variance = np.maximum(scatter / frames, 1e-10)
        self.floor = options.variance_floor * self.variance
        if not settings.score_energy:
            by_order = self.floor.reshape(settings.delta_order + 1, -1)
            by_order[:, settings.energy_index] *= UNSCORED_VARIANCE / options.variance_floor

    def train(self) -> System:
        options, topology = self.options, self.lang.topology
        whole_words = max(len(topology[phone]) - 1 for phone in topology.phones if phone not in self.lang.silence) > 3
        system = self._flat_start()
        if options.context == "mono" or (options.context == "auto" and whole_words):
            return self._iterate(system, options.num_gaussians, "monophones", realign_every=1)
        seed_size = min(options.num_gaussians, SEED_GAUSSIANS_PER_PDF * system.gmm.num_pdfs)
        system = self._iterate(system, seed_size, "monophones", realign_every=1)
        parts = self.jobs.map(partial(_context_statistics, system), self.batches, "tree statistics")
        tree, gmm = grow_tree(ContextStatistics.merged(parts), self.lang, options.num_leaves, self.floor)
        system = System(self.settings, TransitionModel.for_tree(topology, tree), tree, gmm)
        return self._iterate(system, options.num_gaussians, "triphones", realign_every=4)

    def _flat_start(self) -> System:
        tree = monophone_tree(self.lang)
        tile = partial(np.tile, reps=(tree.num_pdfs, 1))
        gmm = Gmm.of_single_gaussians(tile(self.mean), tile(np.maximum(self.variance, self.floor)))
        stats = Statistics.zeros(gmm)
        for example in (example for batch in self.batches for example in batch):
            pdfs = even_pdfs(example.spans, len(example.copies[0]), self.lang.topology, tree)
            stats.add_frames(gmm, example.copies[0][pdfs >= 0], pdfs[pdfs >= 0], np.ones((pdfs >= 0).sum()))
        transitions = TransitionModel.for_tree(self.lang.topology, tree)
        return System(self.settings, transitions, tree, reestimate(gmm, stats, self.floor))

    def _update_examples(self, field: str, values: Iterator[list] | list[list]) -> None:
        self.batches = [
            [example._replace(**{field: value}) for example, value in zip(batch, new, strict=True)]
            for batch, new in zip(self.batches, values, strict=True)
        ]

    def _compile_graphs(self, system: System) -> None:
        about = system.transitions.ids
        ends_pause = about.ends_phone & np.isin(about.phone, list(self.lang.silence))
        bonus = self.options.pause_bonus if system.tree.width == 1 else 0.0
        compiler = TranscriptCompiler(self.lang.lexicon, system.transitions, system.tree)
        compile_batch = partial(_compile, compiler, -bonus * ends_pause)
        transcripts = [[example.words for example in batch] for batch in self.batches]
        self._update_examples("graph", self.jobs.map(compile_batch, transcripts, "graphs"))
        self._update_examples("ids", [[None] * len(batch) for batch in self.batches])

    def _gather(self, system: System, mode: str, label: str) -> tuple[Statistics, np.ndarray]:
        """One pass over the data: the statistics of the Gaussians and the counts of the transitions."""
        stats = Statistics.zeros(system.gmm)
        transitions = np.zeros(len(system.transitions.log_probs))
        alignments = []
        for counts in self.jobs.map(partial(_count, system, mode), self.batches, label):
            stats.add(counts.gaussians)
            transitions += counts.transitions
            alignments.append(counts.alignments)
        self._update_examples("ids", alignments)
        return stats, transitions

    def _grown(self, gmm: Gmm, frames_per_pdf: np.ndarray, num_gaussians: int, progress: float) -> Gmm:
        if each := self.options.gaussians_per_pdf:
            num_gaussians = each * gmm.num_pdfs
            frames_per_pdf = np.minimum(frames_per_pdf, each * FRAMES_PER_GAUSSIAN)
        target = gmm.num_pdfs + round(progress * (num_gaussians - gmm.num_pdfs))
        return split_mixtures(gmm, frames_per_pdf, target, self.rng)

    def _iterate(self, system: System, num_gaussians: int, label: str, realign_every: int) -> System:
        options = self.options
        first_split, last_split = options.num_iters // 5, options.num_iters * 3 // 4
        self._compile_graphs(system)
        for iteration in range(options.num_iters):
            keeps_path = options.reestimation == "viterbi" and iteration % realign_every > 0
            mode = "fixed" if keeps_path else options.reestimation
            stats, transitions = self._gather(system, mode, f"{label} {iteration + 1}")
            self.history.append(stats.log_likelihood / stats.occupancy.sum())
            sizes = f"{label}, pass {iteration + 1} of {options.num_iters}: {len(stats.occupancy)} Gaussians"
            log.info("%s, log-likelihood %.3f per frame", sizes, self.history[-1])

            gmm = reestimate(system.gmm, stats, self.floor, options.variance_smoothing)
            if first_split <= iteration < last_split:
                progress = (iteration + 1 - first_split) / (last_split - first_split)
                gmm = self._grown(gmm, np.bincount(system.gmm.pdf_of, stats.occupancy), num_gaussians, progress)
            system = replace(system, gmm=gmm, transitions=system.transitions.reestimated(transitions))
        return system
