"""The steps of the front end in their order, for utterances that are all at hand."""

from collections.abc import Sequence
from functools import partial

from roomadapt.features.utterance import Segment, Utterance
from roomadapt.frontend.features import warn_of_missing_audio, with_features
from roomadapt.frontend.segments import segments_of
from roomadapt.frontend.speaker_clustering import with_clustered_speakers
from roomadapt.frontend.speakers import fit_speaker
from roomadapt.hmm.system import System
from roomadapt.jobs.pool import Jobs


def _with_features(system: System, utterance: Utterance) -> list[Segment]:
    lacks_stats = system.settings.normalisation == "speaker" and utterance.speaker_stats is None
    if system.works_as_in_kaldi and utterance.has_stored_features and not lacks_stats:
        return [Segment.of(utterance)]
    return [with_features(system, segment) for segment in segments_of(system, utterance)]


def _with_speakers(system: System, segments: list[Segment]) -> list[Segment]:
    if not segments[0].is_whole:
        return list(with_clustered_speakers(system, segments))
    return list(map(fit_speaker(system, segments[0].speaker, segments).applied_to, segments))


def prepare(system: System, utterances: Sequence[Utterance], jobs: Jobs) -> list[list[Segment]]:
    """Return each utterance's segments, ready for `System.features`. Only a long, untranscribed one has not just one.

    Segments whose speech has been found already may stand in for utterances.
    """
    each = list(jobs.map(partial(_with_features, system), utterances, "features"))
    segments = [segment for own in each for segment in own]
    if system.prefers_audio and (missed := [s.key for s in segments if s.has_stored_features and len(s.kept) > 1]):
        warn_of_missing_audio(missed)
    groups: dict[tuple[str, bool], list[Segment]] = {}
    for segment in segments:
        groups.setdefault((segment.speaker, segment.is_whole), []).append(segment)
    results = jobs.map(partial(_with_speakers, system), list(groups.values()), "speakers")
    fitted = {group: iter(result) for group, result in zip(groups, results, strict=True)}
    return [[next(fitted[segment.speaker, segment.is_whole]) for segment in own] for own in each]
