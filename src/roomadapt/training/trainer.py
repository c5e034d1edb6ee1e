"""GMM-HMM training from a flat start, as a list of steps with a checkpoint after each.

Monophones or whole words come first, then decision-tree triphones. For SAT (Anastasakos et al., 1996; Gales, 1998) they
are on LDA+MLLT features, and in a last stage each speaker's features pass through a transform of their own. A stage
that only aligns the speech for the next takes part of the shares.
"""

import logging
import math
import operator
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from roomadapt.base.errors import InputError
from roomadapt.base.jobs import Jobs
from roomadapt.base.progress import progress
from roomadapt.base.sampling import spread_evenly
from roomadapt.features.settings import FeatureSettings
from roomadapt.graphs.transcript_graph import TranscriptCompiler
from roomadapt.hmm.gmm import Gmm
from roomadapt.hmm.system import System
from roomadapt.kaldi.lang import Lang
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.training.checkpoint import CHECKPOINT, Checkpoint
from roomadapt.training.contexts import gaussians_of
from roomadapt.training.estimation import FRAMES_PER_GAUSSIAN, MIN_OCCUPANCY, Statistics, reestimate, split_mixtures
from roomadapt.training.options import TrainingOptions
from roomadapt.training.passes import Pass, first_moments
from roomadapt.training.projection import mllt
from roomadapt.training.shares import ALIGNMENTS, GRAPHS, TRANSFORMS, Corpus, Share
from roomadapt.training.tree_building import grow_tree, monophone_tree

log = logging.getLogger(__name__)
MONOPHONE_FRAMES, SEED_FRAMES = 100_000, 400_000  # enough for the stages that only align
MONOPHONES = "monophones"
SEED_PASSES = 0.5  # of --num-iters
SEED_GAUSSIANS_PER_PDF = 6
REALIGNMENTS = (0.35, 0.7)  # when in a stage of triphones the speech is aligned again
REFITS = (0.1, 0.3, 0.6)  # and when MLLT or the speakers' transforms are fitted again
FULL_PASSES, SAMPLED_PER_GAUSSIAN = 2, 100  # until its last passes, a stage counts only about so many frames
SPLICE = 3  # frames on each side
UNSCORED_VARIANCE = 1e4  # times the variance of the data


class Stage(NamedTuple):
    name: str
    shares: Sequence[int]
    num_frames: int
    num_copies: int
    num_passes: int
    num_leaves: int
    num_gaussians: int


class Step(NamedTuple):
    label: str
    run: Callable[[], str | None]  # may return a remark for the log
    writes: tuple[str, ...] = ()  # kinds of the shares' files


class Trainer:
    def __init__(
        self, corpus: Corpus, lang: Lang, settings: FeatureSettings, options: TrainingOptions, jobs: Jobs
    ) -> None:
        self.corpus, self.lang, self.settings, self.options, self.jobs = corpus, lang, settings, options, jobs
        topology, tree = lang.topology, monophone_tree(lang)
        whole_words = max(len(topology[phone]) - 1 for phone in topology.phones if phone not in lang.silence) > 3
        self.has_context = options.context == "tri" or (options.context == "auto" and not whole_words)
        self.num_monophone_pdfs = tree.num_pdfs
        unfitted = Gmm.of_single_gaussians(np.zeros((0, 0)), np.zeros((0, 0)))
        self.state = Checkpoint(System(settings, TransitionModel.for_tree(topology, tree), tree, unfitted))
        self.label = ""

    def train(self, diary: Path) -> Checkpoint:
        """Each step writes a line to `diary`."""
        path, steps = self.corpus.folder / CHECKPOINT, list(self._steps())
        diary.parent.mkdir(exist_ok=True)
        if path.exists():
            self.state = Checkpoint.load(path, self.settings, self.lang.topology)
            log.info("resuming at %s", steps[self.state.steps_done].label)
        else:
            diary.write_text("")
        state, remaining = self.state, steps[self.state.steps_done :]
        for step in progress(remaining, len(remaining), "training"):
            self.label = step.label
            remark = step.run()
            outdated = [f"{kind}.{state.versions[kind]}" for kind in step.writes if kind in state.versions]
            state.versions |= dict.fromkeys(step.writes, state.steps_done)
            state.steps_done += 1
            if step is not steps[-1]:
                state.save(path)
                for name in outdated:
                    shutil.rmtree(self.corpus.folder / name, ignore_errors=True)
            with diary.open("a") as lines:
                print(step.label + (f": {remark}" if remark else ""), file=lines)
        return state

    def _stage(self, name: str, frames: int | None = None, num_copies: int | None = None) -> Stage:
        """On about so many frames, or on all."""
        sizes, shares = self.corpus.frames, range(len(self.corpus.frames))
        chosen = spread_evenly(shares, frames, sum(sizes)) if frames else shares
        num_frames = sum(sizes[share] for share in chosen)
        hours = num_frames * self.settings.frame_seconds / 3600
        passes = math.ceil(self.options.num_iters * (SEED_PASSES if frames else 1))
        return Stage(name, chosen, num_frames, num_copies or self.corpus.num_copies, passes, *self.options.sizes(hours))

    def _steps(self) -> Iterator[Step]:
        if self.has_context:
            stage = self._stage(MONOPHONES, MONOPHONE_FRAMES, num_copies=1)
            size = min(SEED_GAUSSIANS_PER_PDF * self.num_monophone_pdfs, self.options.num_gaussians or np.inf)
            stage = stage._replace(num_gaussians=int(size), num_passes=self.options.num_iters)
        else:
            stage = self._stage(MONOPHONES)
        yield Step("flat start", partial(self._flat_start, stage), (GRAPHS,))
        yield from self._passes(stage)
        if self.options.sat:
            yield from self._sat_steps()
        elif self.has_context:
            stage = self._stage("triphones")
            yield self._alignment(stage)
            yield from self._growth(stage)

    def _sat_steps(self) -> Iterator[Step]:
        stage = self._stage("LDA+MLLT", SEED_FRAMES)
        yield self._alignment(stage)
        if self.has_context:
            yield Step(f"{stage.name}, classes", partial(self._new_tree, stage), (ALIGNMENTS, GRAPHS))
        yield Step(f"{stage.name}, LDA", partial(self._lda, stage))
        yield from self._growth(stage, Step("MLLT", partial(self._mllt, stage)))
        stage = self._stage("SAT")
        refit = Step("transforms", partial(self._fit_transforms, stage), (TRANSFORMS,))
        yield self._alignment(stage)
        yield refit._replace(label=f"{stage.name}, transforms")
        yield from self._growth(stage, refit)
        yield Step(f"{stage.name}, model for features without a transform", partial(self._alignment_model, stage))

    def _alignment(self, stage: Stage) -> Step:
        return Step(f"{stage.name}, alignment", partial(self._align, stage), (ALIGNMENTS,))

    def _growth(self, stage: Stage, refit: Step | None = None) -> Iterator[Step]:
        """From single Gaussians, on the alignments of the stage before."""
        if self.has_context:
            yield Step(f"{stage.name}, tree", partial(self._new_tree, stage), (ALIGNMENTS, GRAPHS))
        yield from self._passes(stage, refit)

    def _passes(self, stage: Stage, refit: Step | None = None) -> Iterator[Step]:
        total, all_paths = stage.num_passes, self.options.reestimation == "baum-welch"
        later = {int(when * total) for when in REALIGNMENTS} - {0}  # the first pass has just been given alignments
        realignments = range(total) if stage.name == MONOPHONES else later
        for index in range(total):
            label = f"{stage.name}, pass {index + 1} of {total}"
            if refit and index in {round(when * total) for when in REFITS}:
                yield refit._replace(label=f"{label}, {refit.label}")
            realigns = not all_paths and index in realignments
            yield Step(label, partial(self._reestimate, stage, index, realigns, all_paths), (ALIGNMENTS,) * realigns)

    def _shares(self, stage: Stage) -> list[Share]:
        return [Share(self.corpus.folder, n, self.state.versions, self.state.steps_done) for n in stage.shares]

    def _pass(self, stage: Stage, aligns: bool = False) -> Pass:
        system = self.state.system
        compiler = TranscriptCompiler(self.lang.lexicon, system.transitions, system.tree) if aligns else None
        bonus = self.options.pause_bonus if system.tree.width == 1 else 0.0
        return Pass(system, self.lang.silence, stage.num_copies, compiler, bonus)

    def _by_job(self, function: Callable[[Sequence[Share]], Any], stage: Stage) -> Any:
        """For statistics that add up exactly, so that each job can return one sum."""
        return self.jobs.sum(function, self._shares(stage), self.label)

    def _by_share(self, function: Callable[[Share], Any], stage: Stage) -> Any:
        """For the others, which are small. They are added in the order of the shares."""
        return reduce(operator.add, self.jobs.results(function, self._shares(stage), self.label))

    def _change(self, **fields: Any) -> None:
        self.state.system = replace(self.state.system, **fields)

    def _floor(self, moments: np.ndarray) -> np.ndarray:
        """Of the variances, given the moments of all the frames."""
        floor = self.options.variance_floor * gaussians_of(moments, 1e-10)[1]
        if not self.settings.score_energy:
            by_order = floor.reshape(self.settings.delta_order + 1, -1)
            by_order[:, self.settings.energy_index] *= UNSCORED_VARIANCE / self.options.variance_floor
        return floor

    def _flat_start(self, stage: Stage) -> None:
        moments = self._by_share(partial(first_moments, self.state.system), stage)
        total = moments.sum(0)
        guessed = np.where(moments[:-1, :1] < MIN_OCCUPANCY, total, moments[:-1])
        self._change(gmm=Gmm.of_single_gaussians(*gaussians_of(guessed, self._floor(total))))

    def _align(self, stage: Stage) -> str:
        failed = self._by_job(self._pass(stage, aligns=True).align, stage)
        if failed:
            log.warning("%s: %d frames are left out, since no path fits their transcripts", self.label, failed)
        return f"{stage.num_frames - failed} frames"

    def _new_tree(self, stage: Stage) -> str:
        earlier = self.state.system.transitions
        stats = self._by_job(self._pass(stage).context_statistics, stage)
        tree, gmm = grow_tree(stats, self.lang, stage.num_leaves, self._floor(stats.moments.sum(0)))
        self._change(transitions=TransitionModel.for_tree(self.lang.topology, tree), tree=tree, gmm=gmm)
        self._by_job(partial(self._pass(stage).convert_alignments, earlier), stage)
        return f"{gmm.num_pdfs} pdfs for {len(stats.contexts)} contexts"

    def _lda(self, stage: Stage) -> None:
        system = self.state.system
        stats = self._by_share(partial(self._pass(stage).class_statistics, SPLICE), stage)
        if not stats.counts.any():
            raise InputError("the transcripts hold nothing but silence, so LDA has no classes; check the text")
        self.state.full_lda = stats.discriminants()
        lda = self.state.full_lda[: 3 * system.static_dim + 1].copy()
        unit = np.ones((system.gmm.num_pdfs, len(lda)))  # what LDA makes of the variance within a class
        means = stats.sums @ lda.T / np.maximum(stats.counts, 1)[:, None]
        self._change(
            settings=replace(system.settings, lda=lda, splice=(SPLICE, SPLICE)),
            gmm=Gmm.of_single_gaussians(means, unit),
        )

    def _mllt(self, stage: Stage) -> None:
        settings, gmm = self.state.system.settings, self.state.system.gmm
        matrix = mllt(self._by_share(self._pass(stage).mllt_statistics, stage))
        self._change(
            settings=replace(settings, lda=matrix @ settings.lda), gmm=replace(gmm, means=gmm.means @ matrix.T)
        )

    def _fit_transforms(self, stage: Stage) -> None:
        self._by_job(self._pass(stage).fit_transforms, stage)

    def _updated(self, stats: Statistics) -> Gmm:
        total = np.r_[stats.occupancy.sum(), stats.sums.sum(0), stats.squares.sum(0)]
        return reestimate(self.state.system.gmm, stats, self._floor(total), self.options.variance_smoothing)

    def _stride(self, stage: Stage, index: int) -> int:
        """At least half the frames are counted in some copy, or the rarest pdfs would starve."""
        if index >= stage.num_passes - FULL_PASSES or (stage.name == MONOPHONES and stage.num_copies == 1):
            return 1
        wanted = SAMPLED_PER_GAUSSIAN * len(self.state.system.gmm.weights)
        return min(max(stage.num_frames * stage.num_copies // wanted, 1), 2 * stage.num_copies)

    def _reestimate(self, stage: Stage, index: int, realigns: bool, all_paths: bool) -> str:
        state, system = self.state, self.state.system
        stride = 1 if all_paths else self._stride(stage, index)
        count = partial(self._pass(stage, realigns or all_paths).count, stride=stride, all_paths=all_paths)
        counts = self._by_job(count, stage)
        stats = counts.gaussians
        state.log_likelihoods.append(float(stats.log_likelihood / stats.occupancy.sum()))
        state.occupancy = np.bincount(system.gmm.pdf_of, stats.occupancy)
        gmm = self._grown(self._updated(stats), stage, index)
        self._change(gmm=gmm, transitions=system.transitions.reestimated(counts.transitions))
        return f"{len(stats.occupancy)} Gaussians, log-likelihood {state.log_likelihoods[-1]:.3f} per frame"

    def _grown(self, gmm: Gmm, stage: Stage, index: int) -> Gmm:
        first = stage.num_passes // 5 if stage.name == MONOPHONES else 0  # a flat start must settle first
        last = stage.num_passes * 3 // 4
        if not first <= index < last:
            return gmm
        frames_per_pdf, num_gaussians = self.state.occupancy, stage.num_gaussians
        if each := self.options.gaussians_per_pdf:
            num_gaussians = each * gmm.num_pdfs
            frames_per_pdf = np.minimum(frames_per_pdf, each * FRAMES_PER_GAUSSIAN)
        target = gmm.num_pdfs + round((index + 1 - first) / (last - first) * (num_gaussians - gmm.num_pdfs))
        rng = np.random.default_rng([self.options.seed, self.state.steps_done])
        return split_mixtures(gmm, frames_per_pdf, target, rng)

    def _alignment_model(self, stage: Stage) -> None:
        """Both models come from one sharing-out of the frames, so that they have the same Gaussians."""
        count = self._pass(stage).count
        adapted = self._updated(self._by_job(count, stage).gaussians)
        unadapted = self._updated(self._by_job(partial(count, untransformed=True), stage).gaussians)
        self._change(gmm=adapted, alignment_gmm=unadapted)
