"""The utterances that Lhotse manifests describe: for each, which audio and which features are its own."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from roomadapt.audio.files import SEGMENT_OVERSHOOT
from roomadapt.base.errors import InputError, counted, some_of
from roomadapt.base.text import read_text
from roomadapt.corpora.kaldi_to_lhotse import FEATURE_SHORTFALL, TRIMMED
from roomadapt.kaldi.data_dir import FEATURE_NOTES
from roomadapt.storage.manifests import as_list, load_audio, manifests_in, read_manifest

log = logging.getLogger(__name__)
TOLERANCE = 1e-3  # seconds, as in Lhotse
Origin = tuple[int | str, float]  # a recording, and a time in it


@dataclass(frozen=True)
class Part:
    """One utterance of the manifests."""

    id: str
    supervision: Any  # for its text and speaker; times and channels are those below
    sound: Any  # a Recording; or a cut, if only Lhotse can say what it sounds like; or None
    channels: tuple[int, ...]  # in the supervision's order
    start: float  # within `sound`
    duration: float
    origin: Origin  # with the id and channel, the same wherever one utterance is listed again
    features: Any = None  # a cut that lasts as long as the utterance
    cut_id: str | None = None

    @property
    def channel(self) -> int:
        """The channel that Kaldi reads, and whose features are taken."""
        return self.channels[0]


def _is_excerpt(cut: Any) -> bool:
    """Return whether the cut is part of one recording or its features, unlike mixtures and padding."""
    from lhotse import MonoCut, MultiCut

    return isinstance(cut, MonoCut | MultiCut)


def _recording_of(cut: Any) -> Any:
    return cut.recording if _is_excerpt(cut) else None


def _readable_span(cut: Any) -> tuple[float, float]:
    """Return the first and last time at which there is something to read, counted from the cut's start."""
    if not _is_excerpt(cut):
        return 0.0, cut.duration
    if cut.has_recording:
        return -cut.start, cut.recording.duration - cut.start
    return cut.features.start - cut.start, cut.features.end - cut.start


def _channels(cut: Any) -> list[int]:
    if hasattr(cut, "tracks"):
        widest = max((_channels(track.cut) for track in cut.tracks), key=len)
        return widest if len(widest) > 1 else [0]
    return as_list(getattr(cut, "channel", 0))


def load_channels(sound: Any, channels: Sequence[int]) -> list[Any]:
    """Return the samples of these channels of a recording or cut.

    Lhotse gives channels in the order of the recording's sources, whatever the order in which they are asked for.
    """
    is_recording = hasattr(sound, "sources")
    recording = sound if is_recording else _recording_of(sound)
    loaded = list(channels) if is_recording else _channels(sound)
    which = {"channels": loaded} if is_recording else {}
    if recording:
        stored = [number for source in recording.sources for number in source.channels]
        if missing := set(channels) - {*stored, *recording.channel_ids}:
            raise InputError(
                f"recording {recording.id}: has no channel {min(missing)}, which a supervision names; correct it"
            )
        if len(recording.channel_ids) > len(stored):  # an array's response made several channels of one
            loaded, which = recording.channel_ids, {}
        else:
            loaded = [number for number in stored if number in loaded]
    rows = load_audio(sound, **which)
    return [rows[loaded.index(channel)] for channel in channels]


def _covers(features: Any, start: float, duration: float) -> bool:
    return features.start - TOLERANCE <= start and start + duration <= features.end + FEATURE_SHORTFALL


def _features_cut(name: str, features: Any, start: float, duration: float) -> Any:
    from lhotse import MonoCut, MultiCut

    kind = MultiCut if len(as_list(features.channels)) > 1 else MonoCut
    return kind(name, start, duration, features.channels or 0, features=features)


def _cut_features(cut: Any, start: float, duration: float) -> Any:
    """Return the features from `start`, counted from the cut's start, or None if they do not cover the time."""
    if not cut.has_features:
        return None
    if _is_excerpt(cut):
        covered = _covers(cut.features, cut.start + start, duration)
        return _features_cut(cut.id, cut.features, cut.start + start, duration) if covered else None
    is_whole = not start and cut.duration - duration < TOLERANCE
    return cut if is_whole else cut.truncate(offset=start, duration=duration, preserve_id=True)


@dataclass
class Manifests:
    recordings: dict[str, Any] = field(default_factory=dict)
    supervisions: list[Any] = field(default_factory=list)
    features: dict[str | None, list[Any]] = field(default_factory=dict)  # by recording
    cuts: list[Any] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    _variants: dict[str, list[Any]] = field(default_factory=dict)  # by id: transforms may leave it unchanged

    @classmethod
    def read(cls, paths: Sequence[Path]) -> "Manifests":
        """Read files of recordings, supervisions, features or cuts, or folders of them."""
        manifests = cls()
        for path in paths:
            for file in manifests_in(path) if path.is_dir() else [path]:
                for item in read_manifest(file):
                    manifests._add(item, file)
            manifests.notes |= {name: read_text(path / name) for name in FEATURE_NOTES if (path / name).exists()}
        if not (manifests.recordings or manifests.cuts or manifests.features):
            raise InputError(f"{some_of(paths)}: holds no recordings; give a manifest of recordings or cuts too")
        return manifests

    def _add(self, item: Any, file: Path) -> None:
        from lhotse import Features, Recording, SupervisionSegment
        from lhotse.cut import Cut

        if isinstance(item, Cut) and (item.has_recording or item.has_features):
            self.cuts.append(item)
        elif isinstance(item, Recording):
            if self.recordings.setdefault(item.id, item) != item:
                raise InputError(f"{file}: the id {item.id} is that of another recording too; rename one")
        elif isinstance(item, SupervisionSegment):
            self.supervisions.append(item)
        elif isinstance(item, Features):
            self.features.setdefault(item.recording_id, []).append(item)
        else:
            raise InputError(f"{file}: holds a {type(item).__name__} with no audio or features; leave it out")

    def audio_files(self) -> Iterator[str]:
        def recordings(cut: Any) -> list[Any]:
            if hasattr(cut, "tracks"):
                return [recording for track in cut.tracks for recording in recordings(track.cut)]
            return [cut.recording] if _recording_of(cut) else []

        for recording in (*self.recordings.values(), *(each for cut in self.cuts for each in recordings(cut))):
            yield from (source.source for source in recording.sources if source.type == "file")

    def _shared(self, recording: Any) -> Any:
        """Return one object for all the copies of a recording."""
        variants = self._variants.setdefault(recording.id, [])
        if recording not in variants:
            variants.append(recording)
        return variants[variants.index(recording)]

    def _listed_features(self, name: str, recording: str, channel: int, start: float, duration: float) -> Any:
        """Return the features stored under the utterance's name, or else the closest that cover it on its channel."""
        covering = [
            features
            for features in self.features.get(recording, ())
            if (features.channels is None or channel in as_list(features.channels))
            and (_covers(features, start, duration) or (features.storage_key == name and features.start == start))
        ]
        if not covering:
            return None
        best = min(
            covering, key=lambda f: (f.storage_key != name, abs(f.start - start) + abs(f.end - start - duration))
        )
        is_whole = abs(best.start - start) < TOLERANCE and duration > best.duration - TOLERANCE
        if is_whole or (best.storage_key == name and best.start == start and best.storage_type == "kaldiio"):
            return _features_cut(name, best, best.start, best.num_frames * best.frame_shift)
        return _features_cut(name, best, start, min(duration, best.end - start))

    def _supervised(self, supervision: Any, recording: Any) -> Part:
        channels = tuple(as_list(supervision.channel))
        start = supervision.start
        duration = round(supervision.duration + (supervision.custom or {}).get("kaldi", {}).get(TRIMMED, 0), 9)
        if start < 0 or (recording and start + duration > recording.duration + SEGMENT_OVERSHOOT):
            raise InputError(f"the supervision {supervision.id} lies outside its recording; correct its times")
        features = self._listed_features(supervision.id, supervision.recording_id, channels[0], start, duration)
        sound = recording and self._shared(recording)
        origin = (id(sound) if sound else supervision.recording_id, round(start, 6))
        return Part(supervision.id, supervision, sound, channels, start, duration, origin, features)

    def _in_cut(self, cut: Any, supervision: Any) -> Part | None:
        """Return a supervision's utterance, whole even if it reaches beyond the cut, since its text is whole."""
        own = _channels(cut)
        channels = tuple(number for number in as_list(supervision.channel) if number in own) or (own[0],)
        earliest, latest = _readable_span(cut)
        start = max(supervision.start, earliest)
        duration = round(min(supervision.end, latest) - start, 9)
        if duration <= 0:
            return None
        if supervision.duration - duration > FEATURE_SHORTFALL:
            log.warning("%s has only %.2f s of the supervision %s, but all its text", cut.id, duration, supervision.id)
        features = _cut_features(cut, start, duration)
        place = round(cut.start + start, 9)
        if recording := _recording_of(cut):
            sound = self._shared(recording)
            origin: Origin = (id(sound), round(place, 6))
            features = features or self._listed_features(supervision.id, recording.id, channels[0], place, duration)
        else:
            sound = cut if cut.has_recording else None
            origin = (cut.recording_id if _is_excerpt(cut) else cut.id, round(place, 6))
        # Reverberation, for one, differs with the excerpt that it is applied to.
        if recording and recording.transforms and start > -TOLERANCE and start + duration < cut.duration + TOLERANCE:
            sound = cut
            place = max(start, 0)
        return Part(supervision.id, supervision, sound, channels, place, duration, origin, features, cut.id)

    def _unsupervised(self) -> list[Any]:
        """Make a supervision over all of each recording, or else over each segment of features."""
        from lhotse import SupervisionSegment

        if self.recordings:
            return [SupervisionSegment(r.id, r.id, 0.0, r.duration, r.channel_ids) for r in self.recordings.values()]
        return [
            SupervisionSegment(
                name if name and len(group) == 1 else f.storage_key, name, f.start, f.duration, f.channels
            )
            for name, group in self.features.items()
            for f in group
        ]

    def _all_parts(self) -> Iterator[Part]:
        from lhotse import SupervisionSegment

        for cut in self.cuts:
            whole = SupervisionSegment(cut.id, cut.id, 0, cut.duration, _channels(cut))
            for supervision in cut.supervisions or [whole]:
                if part := self._in_cut(cut, supervision):
                    yield part
                else:
                    log.warning("the supervision %s lies outside its cut %s, and is left out", supervision.id, cut.id)
        recordings = {name: variants[0] for name, variants in self._variants.items()} | self.recordings
        listed = self.supervisions if self.supervisions or self.cuts else self._unsupervised()
        if missing := sorted({s.recording_id for s in listed} - (recordings or self.features).keys()):
            raise InputError(f"the manifests have no recording {some_of(missing)}; give their recordings too")
        used = {supervision.recording_id for supervision in listed} | self._variants.keys()
        if unused := sorted(self.recordings.keys() - used):
            log.warning("leaving out %s with no supervision: %s", counted(len(unused), "recording"), some_of(unused))
        for supervision in listed:
            yield self._supervised(supervision, recordings.get(supervision.recording_id))

    def parts(self) -> list[Part]:
        """Return each utterance once, under an id of its own."""
        unique: dict[object, Part] = {}
        for part in self._all_parts():
            key = (part.id, part.channel, part.origin)
            if key not in unique or (part.features and not unique[key].features):
                unique[key] = part
        parts = list(unique.values())
        if not parts:
            raise InputError("no supervision lies inside its cut; correct the manifests")
        # `to_mono` and some augmentations copy a supervision and keep its id.
        for suffix in (lambda part: part.channel, lambda part: part.cut_id):
            seen: dict[str, set[object]] = {}
            for part in parts:
                seen.setdefault(part.id, set()).add(suffix(part))
            parts = [replace(p, id=f"{p.id}-{suffix(p)}") if len(seen[p.id]) > 1 else p for p in parts]
        if twice := [name for name, count in Counter("_".join(p.id.split()) for p in parts).items() if count > 1]:
            raise InputError(f"the supervision ids {some_of(twice)} occur twice; rename them")
        return parts
