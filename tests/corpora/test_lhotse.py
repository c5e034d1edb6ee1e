"""Manifests mean to us what they mean to Lhotse."""

import json
import shutil

import lhotse
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from lhotse import CutSet, MonoCut, MultiCut, Recording, RecordingSet, SupervisionSegment, SupervisionSet
from lhotse.dataset import K2SpeechRecognitionDataset

from roomadapt.audio.files import Audio, write_audio
from roomadapt.kaldi.archives import read_matrices
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.rooms.collections import find_responses
from roomadapt.rooms.response import ResponseChoice

RATE = 8000
EXTRACTOR = lhotse.Fbank(lhotse.FbankConfig(sampling_rate=RATE, num_filters=10))


@pytest.fixture(scope="module")
def sounds(tmp_path_factory):
    """One file of three channels; a mono file and a stereo command as one recording; a mono file; a response."""
    folder = tmp_path_factory.mktemp("sounds")
    rng = np.random.default_rng(0)
    for name, shape in {"three": (2 * RATE, 3), "two": (2 * RATE, 2), "one": 2 * RATE}.items():
        write_audio(folder / f"{name}.wav", Audio(rng.uniform(-0.1, 0.1, shape), RATE))
    write_audio(folder / "rir.wav", Audio(rng.uniform(-0.5, 0.5, 800) * 0.99 ** np.arange(800), RATE))
    found = {name: Recording.from_file(folder / f"{name}.wav") for name in ("three", "one", "rir")}
    sources = [
        lhotse.AudioSource("file", [1], str(folder / "one.wav")),
        lhotse.AudioSource("command", [2, 5], f"cat {folder}/two.wav"),
    ]
    return found | {"joined": Recording("joined", sources, RATE, 2 * RATE, 2.0)}


def said(name, recording, start, duration, channel):
    return SupervisionSegment(name, recording.id, start, duration, channel, text=name, speaker="s")


CHANGES = {
    "plain": lambda cut, _: cut,
    "volume": lambda cut, _: cut.perturb_volume(2, affix_id=False),
    "speed": lambda cut, _: cut.perturb_speed(1.25),
    "reverb": lambda cut, sounds: cut.reverb_rir(sounds["rir"]),
    "pad": lambda cut, _: cut.pad(cut.duration + 0.2, direction="both"),
    "append": lambda cut, sounds: sounds["one"].to_cut().truncate(duration=0.3).append(cut),
    "mix": lambda cut, sounds: cut.mix(sounds["one"].to_cut().truncate(duration=0.3), 0.1, snr=10),
}


@st.composite
def plans(draw):
    hundredths = [draw(st.integers(low, high)) / 100 for low, high in ((0, 80), (50, 120), (0, 20), (0, 20))]
    recording = draw(st.sampled_from(["three", "joined", "one"]))
    change = draw(st.sampled_from(list(CHANGES)))
    return recording, draw(st.integers(0, 2)), draw(st.booleans()), change, *hundredths


def make_cut(name, plan, sounds):
    source, pick, is_multi, change, start, duration, lead, tail = plan
    recording = sounds[source]
    channel = recording.channel_ids[pick % recording.num_channels]
    speech = [said(name, recording, lead, round(duration - lead - tail, 2), channel)]
    if is_multi and recording.num_channels > 1 and change in ("plain", "volume", "speed"):
        channels = [number for number in recording.channel_ids if number in (channel, recording.channel_ids[1])]
        cut = MultiCut(f"cut-{name}", start, duration, channels, speech, recording=recording)
    else:
        cut = MonoCut(f"cut-{name}", start, duration, channel, speech, recording=recording)
    return CHANGES[change](cut, sounds)


def convert(roomadapt, folder, *manifests):
    for number, manifest in enumerate(manifests):
        manifest.to_file(folder / f"{number}.jsonl.gz")
    roomadapt("lhotse-to-kaldi", folder, folder / "data")
    roomadapt("validate-data-dir", folder / "data")
    return DataDir.read(folder / "data")


def features_of(data):
    return dict(read_matrices(f"scp:{data.path}/feats.scp"))


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=60, report_multiple_bugs=False)
@given(st.lists(plans(), min_size=1, max_size=3), st.sampled_from(["audio", "both", "features"]))
def test_every_kind_of_cut_is_what_lhotse_loads(roomadapt, sounds, tmp_path_factory, drawn, content):
    folder = tmp_path_factory.mktemp("cuts")
    cuts = [make_cut(f"u{number}", plan, sounds) for number, plan in enumerate(drawn)]
    if content != "audio":
        with lhotse.NumpyFilesWriter(folder / "stored") as storage:
            cuts = [cut.to_mono()[-1] if isinstance(cut, MultiCut) else cut for cut in cuts]
            lazily = {"mix_eagerly": False}
            cuts = [
                cut.compute_and_store_features(EXTRACTOR, storage, **(lazily if hasattr(cut, "tracks") else {}))
                for cut in cuts
            ]
    if content == "features":
        cuts = [cut.drop_recording() for cut in cuts]
    data = convert(roomadapt, folder, CutSet(cuts))
    assert len(data.keys) == len(cuts)
    for cut in cuts:
        speech = cut.supervisions[0] if cut.supervisions else SupervisionSegment(cut.id, "", 0, cut.duration)
        (key,) = (key for key in data.keys if key.endswith(speech.id))
        if content != "features":
            row = cut.channel.index(speech.channel) if isinstance(cut, MultiCut) else 0
            expected = cut.load_audio()[row, round(speech.start * RATE) : round(speech.end * RATE)]
            np.testing.assert_allclose(data.audio(key).read().samples, expected, atol=2**-15)
        if content != "audio":
            expected = cut.truncate(offset=speech.start, duration=speech.duration).load_features()
            np.testing.assert_allclose(features_of(data)[key], expected, rtol=1e-6)


def test_speakers_who_overlap_keep_their_own_features(roomadapt, sounds, tmp_path):
    recording = sounds["three"]
    with lhotse.NumpyFilesWriter(tmp_path / "stored") as storage:
        stored = [cut.compute_and_store_features(EXTRACTOR, storage).features for cut in recording.to_cut().to_mono()]
    features = lhotse.FeatureSet([lhotse.utils.fastcopy(each, recording_id="three") for each in stored])
    speech = [said("a", recording, 0, 2, 0), said("b", recording, 0.5, 1, 1)]
    data = convert(roomadapt, tmp_path, RecordingSet([recording]), SupervisionSet(speech), features)
    expected = {s.id: features.load("three", s.channel, s.start, s.duration) for s in speech}
    np.testing.assert_equal(features_of(data), expected)


def test_features_of_several_channels(roomadapt, sounds, tmp_path):
    cut = MultiCut("cut", 0.5, 1, [1, 2], [said("a", sounds["three"], 0, 1, 2)], recording=sounds["three"])
    with lhotse.NumpyFilesWriter(tmp_path / "stored") as storage:
        cut = cut.compute_and_store_features(EXTRACTOR, storage)
        cut.features.storage_key = storage.write("both", np.random.default_rng(0).random((100, 10, 2), np.float32))
    data = convert(roomadapt, tmp_path, CutSet([cut]))
    np.testing.assert_equal(features_of(data)["a"], cut.load_features()[..., 1])


def test_copies_of_a_supervision_stay_apart_and_windows_do_not_repeat_it(roomadapt, sounds, tmp_path):
    recording = sounds["three"]
    cut = MultiCut("cut", 0, 2, [0, 1, 2], [said("a", recording, 0.5, 1, [0, 2])], recording=recording)
    first, _, last = cut.to_mono()
    louder = first.perturb_volume(2, affix_id=False).with_id("loud")
    data = convert(roomadapt, tmp_path, CutSet([first, louder, *last.cut_into_windows(1)]))
    assert data.keys == ["a-0-cut-0", "a-0-loud", "a-2"]
    for key, source in zip(data.keys, (first, louder, last), strict=True):
        np.testing.assert_equal(data.audio(key).read().samples, source.load_audio()[0, 4000:12000])


def test_a_supervision_keeps_its_channels_in_its_order(roomadapt, sounds, tmp_path):
    three, joined = sounds["three"], sounds["joined"]
    places = {"a": (three, [0, 1, 2]), "b": (three, [2, 0]), "c": (joined, [1, 5]), "d": (joined, 1)}
    speech = SupervisionSet([said(key, recording, 0.5, 1, channel) for key, (recording, channel) in places.items()])
    data = convert(roomadapt, tmp_path, RecordingSet([three, joined]), speech)
    assert [data.segment(key)[0] for key in places] == ["three", "three-2", "joined-1-5", "joined-1"]
    assert data.tables["wav.scp"]["three"] == three.sources[0].source
    for key, (recording, channel) in places.items():
        expected = np.vstack([recording.load_audio(int(number), 0.5, 1) for number in np.atleast_1d(channel)])
        np.testing.assert_equal(data.audio(key).read_channels().samples, expected.T.squeeze())
        assert soundfile.info(data.audio(key).location).subtype == "PCM_16"


ARRAY_CHANGES = {
    **{name: CHANGES[name] for name in ("plain", "volume", "speed", "pad")},
    "no supervision": lambda cut, _: cut.drop_supervisions(),
    "fewer channels": lambda cut, _: cut.with_channels([1, 2]),
    "an array's response": lambda _, sounds: sounds["one"].to_cut().reverb_rir(sounds["three"], rir_channels=[0, 2]),
}


@pytest.mark.parametrize("change", ARRAY_CHANGES)
def test_a_cut_of_several_channels_is_what_lhotse_loads(roomadapt, sounds, tmp_path, change):
    speech = said("a", sounds["three"], 0.2, 0.5, [0, 1, 2])
    cut = ARRAY_CHANGES[change](MultiCut("cut", 0.5, 1, [0, 1, 2], [speech], recording=sounds["three"]), sounds)
    data = convert(roomadapt, tmp_path, CutSet([cut]))
    start, end = (cut.supervisions[0].start, cut.supervisions[0].end) if cut.supervisions else (0, cut.duration)
    expected = cut.load_audio()[:, round(start * RATE) : round(end * RATE)]
    assert len(expected) > 1
    np.testing.assert_allclose(data.audio(data.keys[0]).read_channels().samples, expected.T, atol=2**-15)


def test_an_array_that_would_clip_is_turned_down_as_a_whole(roomadapt, tmp_path):
    samples = np.random.default_rng(0).uniform(-1, 1, (300_000, 2)) * [0.5, 2]
    write_audio(tmp_path / "loud.wav", Audio(samples, RATE), as_float=True)
    data = convert(roomadapt, tmp_path, RecordingSet([Recording.from_file(tmp_path / "loud.wav")]))
    np.testing.assert_allclose(data.audio("loud").read_channels().samples, samples * 0.99 / 2, atol=2**-15)


def test_channels_survive_the_round_trip(roomadapt, sounds, tmp_path):
    tables = {
        "wav.scp": {"r": sounds["three"].sources[0].source},
        "segments": {"a": "r 0 0.7", "b": "r 0.2 0.5 0", "c": "r 1 2 2"},
        "utt2spk": {"a": "a", "b": "b", "c": "c"},
    }
    (data := tmp_path / "data").mkdir()
    (before := DataDir(data, tables)).write(data)
    roomadapt("kaldi-to-lhotse", data, out := tmp_path / "manifests")
    assert [each.channel for each in lhotse.load_manifest(out / "supervisions.jsonl.gz")] == [[0, 1, 2], 0, 2]
    roomadapt("lhotse-to-kaldi", out, tmp_path / "back")
    after = DataDir.read(tmp_path / "back")
    expected = [before.audio("a").read_channels(), before.audio("b").read(), before.audio("c").read()]
    np.testing.assert_equal([after.audio(key).read_channels() for key in "abc"], expected)
    (data / "segments").write_text("a r 0 1\nb r 0 1\nc r 0 1 3\n")
    assert "c names channel 3" in roomadapt.fails("kaldi-to-lhotse", data, out)


def test_a_cut_of_padding_alone(roomadapt, tmp_path):
    data = convert(roomadapt, tmp_path, CutSet([lhotse.cut.PaddingCut("pad", 0.5, RATE, 0, num_samples=4000)]))
    np.testing.assert_equal(data.audio("pad").read().samples, np.zeros(4000))


@pytest.mark.parametrize("suffix", ["json", "json.gz", "yaml", "yaml.gz", "jsonl"])
def test_any_file_that_lhotse_loads(roomadapt, sounds, tmp_path, suffix):
    RecordingSet([sounds["one"]]).to_file(tmp_path / f"recordings.{suffix}")
    SupervisionSet([said("a", sounds["one"], 0.5, 1, 0)]).to_file(tmp_path / f"supervisions.{suffix}")
    EXTRACTOR.to_yaml(tmp_path / "extractor.yaml")
    (tmp_path / "notes.json").write_text(json.dumps({"about": ["these"]}, indent=1))
    assert convert(roomadapt, tmp_path).tables["segments"] == {"a": "one 0.5 1.5"}
    assert "words" in roomadapt("describe", tmp_path).out
    assert [response.id for response in find_responses(tmp_path / f"recordings.{suffix}", ResponseChoice())] == ["one"]
    shutil.rmtree(tmp_path / "data")
    assert [response.id for response in find_responses(tmp_path, ResponseChoice())] == ["one"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"duration": None}, "supervisions.jsonl:1"),
        ({"start": float("nan")}, "start is nan"),
        ({"channel": "left"}, "channel is left"),
        ({"channel": 3}, "has no channel 3"),
        ({"duration": 9}, "outside its recording"),
    ],
)
def test_an_impossible_supervision_is_named(roomadapt, sounds, tmp_path, change, cause):
    RecordingSet([sounds["one"]]).to_file(tmp_path / "recordings.jsonl")
    (tmp_path / "supervisions.jsonl").write_text(json.dumps(said("a", sounds["one"], 0, 1, 0).to_dict() | change))
    assert cause in roomadapt.fails("lhotse-to-kaldi", tmp_path, tmp_path / "data")


def test_commands_inside_a_mixture_obey_the_policy(roomadapt, sounds, tmp_path):
    CutSet([MonoCut("a", 0, 1, 2, recording=sounds["joined"]).pad(1.5)]).to_file(tmp_path / "cuts.jsonl")
    assert "--allow-pipes" in roomadapt.fails("lhotse-to-kaldi", "--allow-pipes", "false", tmp_path, tmp_path / "data")


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=30)
@given(plans())
def test_a_response_is_what_lhotse_loads(sounds, tmp_path, plan):
    cut = make_cut("a", plan, sounds)
    CutSet([cut]).to_file(tmp_path / "cuts.jsonl")
    rows = cut.load_audio()
    for channel, expected in ((None, rows[0]), (cut.channel[-1] if isinstance(cut, MultiCut) else 0, rows[-1])):
        (response,) = find_responses(tmp_path / "cuts.jsonl", ResponseChoice(channel=channel))
        np.testing.assert_allclose(response.read().samples, expected, atol=1e-6)
    (array,) = find_responses(tmp_path / "cuts.jsonl", ResponseChoice())
    np.testing.assert_allclose(array.read_channels().samples, rows.T.squeeze(), atol=1e-6)


@pytest.mark.parametrize("rate", [8000, 22050])
def test_our_manifests_feed_lhotses_dataset(roomadapt, tmp_path, rate):
    samples = np.random.default_rng(0).uniform(-0.5, 0.5, (2 * rate + 7, 2))
    soundfile.write(tmp_path / "a.wav", samples, rate)
    plain = (tmp_path / "a.wav").read_bytes()
    (tmp_path / "no_length.wav").write_bytes(plain[:40] + bytes(4) + plain[44:])
    tables = {
        "wav.scp": {"r1": f"{tmp_path}/a.wav", "r2": f"{tmp_path}/no_length.wav"},
        "segments": {"a": "r1 0 0.7013", "b": "r1 0.2 0.5 1", "c": "r2 0.25 -1"},
        "utt2spk": {"a": "a", "b": "b", "c": "c"},
        "text": {"a": "one", "b": "two", "c": "three"},
    }
    (data := tmp_path / "data").mkdir()
    DataDir(data, tables).write(data)
    roomadapt("make-mfcc", data)
    roomadapt("kaldi-to-lhotse", data, out := tmp_path / "manifests")
    manifests = (lhotse.load_manifest(out / f"{kind}.jsonl.gz") for kind in ("recordings", "supervisions", "features"))
    cuts = CutSet.from_manifests(*manifests)
    lhotse.validate(cuts, read_data=True)
    batch = K2SpeechRecognitionDataset()[cuts]
    assert batch["supervisions"]["text"] == ["three", "one", "two"]
    before = DataDir.read(data)
    for key, inputs, count in zip("cab", batch["inputs"], batch["supervisions"]["num_frames"], strict=True):
        np.testing.assert_equal(inputs[:count].numpy(), features_of(before)[key])
    roomadapt("lhotse-to-kaldi", out, tmp_path / "back")
    after = DataDir.read(tmp_path / "back")
    assert after.tables["feats.scp"] == before.tables["feats.scp"]
    np.testing.assert_equal([after.audio(key).read() for key in "abc"], [before.audio(key).read() for key in "abc"])
