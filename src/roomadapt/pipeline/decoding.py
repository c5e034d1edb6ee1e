"""Decoding many utterances, and the files that record the result."""

import logging
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from roomadapt.base.jobs import Jobs
from roomadapt.base.versioned import write_json
from roomadapt.features.normalise import cmvn_stats
from roomadapt.features.utterance import Utterance
from roomadapt.hmm.decoder import Decoder, Hypothesis
from roomadapt.hmm.system import System
from roomadapt.kaldi.tables import write_table

log = logging.getLogger(__name__)
VERSION = 1
DECODE_FILES = ("hyp.txt", "ctm", "wer", "utt2errors", "decode.json")


def recognise_all(
    decoder: Decoder, system: System, utterances: Sequence[Utterance], jobs: Jobs
) -> dict[str, Hypothesis]:
    ready = system.prepare(utterances, jobs)
    results = jobs.map(partial(decoder.recognise, system), ready, "decoding")
    hypotheses = {utterance.key: hypothesis for utterance, hypothesis in zip(ready, results, strict=True)}
    troubled = {key: hypothesis.problem for key, hypothesis in hypotheses.items() if hypothesis.problem}
    for key, problem in troubled.items():
        log.warning("utterance %s %s", key, problem)
    if troubled:
        log.warning("%d of %d utterances have an empty or partial hypothesis", len(troubled), len(hypotheses))
    return hypotheses


def warm_up(decoder: Decoder, system: System) -> None:
    """Load or compile the kernels: once for all jobs, and outside the measured cost."""
    statics = np.ones((2, system.static_dim), np.float32)
    utterance = Utterance("", "", statics=statics, speaker_stats=cmvn_stats(statics))
    system.voice_of([utterance])
    decoder.search(system, system.features(utterance))


def cpu_seconds() -> float:
    """Of this process and its finished jobs."""
    return sum(os.times()[:4])


def write_hypotheses(folder: Path, hypotheses: dict[str, Hypothesis]) -> None:
    write_table(folder / "hyp.txt", {key: hypothesis.text for key, hypothesis in hypotheses.items()})
    lines = (f"{key} 1 {w.start:.2f} {w.duration:.2f} {w.text}\n" for key, h in hypotheses.items() for w in h.words)
    (folder / "ctm").write_text("".join(lines), encoding="utf-8")


def write_scores(folder: Path, references: dict[str, str], hypotheses: dict[str, Hypothesis]) -> str:
    from roomadapt.pipeline.word_errors import count_errors

    texts = {key: hypothesis.text for key, hypothesis in hypotheses.items()}
    each = {key: count_errors({key: sentence}, {key: texts[key]}) for key, sentence in references.items()}
    write_table(folder / "utt2errors", {key: f"{errors.total} {errors.words}" for key, errors in each.items()})
    report = count_errors(references, texts).report()
    (folder / "wer").write_text(report)
    return report


def write_record(folder: Path, home: Path, paths: dict[str, Path], **facts: object) -> None:
    """decode.json, for `report`. Paths are relative, so that an experiment can be moved."""
    places = {name: os.path.relpath(path.resolve(), home.resolve()) for name, path in paths.items()}
    write_json(folder / "decode.json", "decode", VERSION, places | facts)
