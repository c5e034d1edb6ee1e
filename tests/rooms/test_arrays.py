"""Rooms with several microphones: simulated, measured, and speech heard in them."""

import numpy as np
import pytest
from lhotse import CutSet, MultiCut, Recording, load_manifest, validate
from lhotse.audio import AudioSource
from scipy.io import savemat

from roomadapt.audio.files import Audio, read_audio, resample, write_audio
from roomadapt.rooms.artificial import artificial_response
from roomadapt.rooms.collections import find_responses
from roomadapt.rooms.impulse import Impulse
from roomadapt.rooms.response import ResponseChoice
from roomadapt.rooms.simulation import RoomOptions, array_places, placements

RATE, STEP = 8000, 1 / 32768
RESPONSE = 0.5 * artificial_response(0.1, RATE, np.random.default_rng(0), drr_db=0)
SMALL_ROOM = ("--t60", 0.2, "--num-positions", 2, "--sample-rate", RATE)


def array_of(*microphones):
    """Each microphone is a delay and a gain."""
    return np.column_stack([gain * np.pad(RESPONSE, (delay, 400 - delay)) for delay, gain in microphones])


@pytest.fixture
def dry(tmp_path):
    (data := tmp_path / "dry").mkdir()
    write_audio(data / "a.wav", Audio(np.pad(np.random.default_rng(1).normal(0, 0.03, 12000), 2000), RATE))
    (data / "wav.scp").write_text(f"a {data}/a.wav\n")
    (data / "utt2spk").write_text("a a\n")
    (data / "spk2utt").write_text("a a\n")
    return data


@pytest.fixture
def hear(roomadapt, dry, tmp_path):
    def run(*options, array=None, rate=RATE, data=dry, out="wet"):
        if array is not None:
            write_audio(tmp_path / "rir.wav", Audio(array, rate), as_float=True)
            options += ("--rirs", tmp_path / "rir.wav")
        roomadapt("reverberate", *options, data, tmp_path / out)
        return read_audio(tmp_path / out / "reverberant_wav/a.wav").samples

    return run


@pytest.mark.parametrize("rate", [RATE, 44100])
def test_channels_keep_their_delays_gains_and_polarity(hear, rate):
    microphones = [(200, -1.0), (203, -0.5), (40, 2.0), (200, 0.0)]  # the third is 20 ms nearer, and the last is dead
    array = resample(array_of(*microphones), RATE, rate)
    wet = hear(array=array, rate=rate)
    np.testing.assert_allclose(wet[:, 0], hear("--channel", 0, array=array, rate=rate), atol=2 * STEP)
    for channel, (delay, gain) in zip(wet.T, microphones, strict=True):
        np.testing.assert_allclose(channel, -gain * np.roll(wet[:, 0], delay - 200), atol=2e-3)


def test_a_channel_that_would_clip_turns_all_down(hear):
    wet = hear(array=array_of((0, 1), (0, 20)))
    assert np.abs(wet).max() < 0.995
    np.testing.assert_allclose(wet[:, 1], 20 * wet[:, 0], atol=20 * STEP)


@pytest.mark.parametrize("recorded", [False, True])
def test_each_channel_gets_noise_of_its_own_at_one_level(hear, tmp_path, recorded):
    write_audio(tmp_path / "fan.wav", Audio(np.random.default_rng(2).normal(0, 0.1, 3 * RATE), RATE))
    array, noisy = array_of((0, 1), (2, 0.25), (4, 1)), ("--snr", 10, *("--noise", tmp_path / "fan.wav") * recorded)
    quiet, mixture = hear(array=array), hear(*noisy, array=array)
    np.testing.assert_allclose(20 * np.log10(quiet[:, 0].std() / (mixture - quiet).std(0)), 10, atol=0.1)
    np.testing.assert_allclose(np.corrcoef((mixture - quiet).T), np.eye(3), atol=0.1)
    np.testing.assert_allclose(mixture[:, 0], hear(*noisy, "--channel", 0, array=array), atol=STEP)


def test_noise_alone_keeps_the_channels_of_the_speech(hear, tmp_path):
    wet = hear(array=array_of((0, 1), (2, 0.5)))
    np.testing.assert_allclose(hear("--snr", 60, data=tmp_path / "wet", out="noisy"), wet, atol=2e-4)
    np.testing.assert_allclose(
        hear("--snr", 60, "--channel", 1, data=tmp_path / "wet", out="one"), wet[:, 1], atol=2e-4
    )


def test_lhotse_loads_what_an_array_heard(hear, tmp_path):
    wet = hear(array=array_of((0, 1), (2, 0.5)))
    recordings, supervisions = (load_manifest(tmp_path / f"wet/{x}.jsonl.gz") for x in ("recordings", "supervisions"))
    (cut,) = CutSet.from_manifests(recordings, supervisions).trim_to_supervisions()
    np.testing.assert_array_equal(cut.load_audio(), wet.T)


def test_a_speaker_walks_past_an_array(hear, roomadapt, dry, tmp_path):
    (room := tmp_path / "room").mkdir()
    for name, delay in (("left", 0), ("right", 200)):
        write_audio(room / f"{name}.wav", Audio(array_of((100, 1), (delay, 0.5)), RATE), as_float=True)
    lap = ("--rirs", room, "--lap-seconds", 2)
    wet = hear(*lap)
    np.testing.assert_allclose(wet[:, 0], hear(*lap, "--channel", 0), atol=STEP)
    assert sorted(np.argsort(np.correlate(wet[:, 1], wet[150:-150, 0]))[-2:] - 150) == [-100, 100]
    write_audio(room / "single.wav", Audio(RESPONSE, RATE))
    assert "number of microphones" in roomadapt.fails("reverberate", *lap, dry, tmp_path / "uneven")


def test_a_simulated_array_begins_with_the_single_microphone(roomadapt, tmp_path):
    roomadapt("simulate-room", *SMALL_ROOM, tmp_path / "one")
    said = roomadapt("simulate-room", *SMALL_ROOM, "--num-microphones", 3, "--array-size", 0.6, tmp_path / "three").out
    assert "2 positions, 3 microphones" in said
    singles, arrays = (load_manifest(tmp_path / name / "responses.jsonl.gz") for name in ("one", "three"))
    for single, array in zip(singles, arrays, strict=True):
        validate(array, read_data=True)
        responses = array.load_audio()
        np.testing.assert_array_equal(responses[0, : single.num_samples], single.load_audio()[0])
        distances = np.linalg.norm(np.subtract(array.microphones, array.talker), axis=1)
        arrivals = [Impulse.of(Audio(response, RATE)).arrival for response in responses]
        np.testing.assert_allclose(arrivals, 40 + distances / 343 * RATE, atol=1)
    last = find_responses(tmp_path / "three", ResponseChoice(channel=2))[-1]
    assert last.details["distance"] == pytest.approx(distances[2], abs=1e-3)


@pytest.mark.parametrize(("shape", "spacing"), [("circle", 0.5**0.5), ("line", 1 / 3)])
@pytest.mark.parametrize("layout", ["random", "circle", "line"])
def test_an_array_has_its_size_and_stays_in_the_room(shape, spacing, layout):
    options = RoomOptions(num_positions=20, layout=layout, num_microphones=4, array_shape=shape, array_size=1.0)
    arrays = np.array(array_places(options, placements(options)))
    np.testing.assert_allclose(np.linalg.norm(np.diff(arrays, axis=1), axis=2), spacing)
    assert (arrays > 0).all() and (arrays < options.dimensions).all()
    assert np.allclose(np.diff(arrays, axis=1), np.diff(arrays[0], axis=0)) == (layout != "random")


def test_an_array_that_does_not_fit_is_refused(roomadapt, tmp_path):
    assert "--array-size" in roomadapt.fails(
        "simulate-room", "--num-microphones", 2, "--array-size", 20, tmp_path / "x"
    )


def write_air(folder, array):
    for channel, samples in enumerate(array.T):
        content = {"h_air": [np.trim_zeros(samples, "b")], "air_info": {"fs": RATE}}
        savemat(folder / f"air_binaural_office_{channel}_0_1.mat", content)


def write_rwcp(folder, array):
    (leaf := folder / "e2a/imp090").mkdir(parents=True)
    for number, samples in zip((9, 10), array.T, strict=True):
        samples.astype("<f4").tofile(leaf / f"imp090.{number}")


def write_wav(folder, array):
    write_audio(folder / "desk.wav", Audio(array, RATE), as_float=True)


def write_rir_list(folder, array):
    write_wav(folder, array)
    (folder / "rir_list").write_text("--rir-id a --room-id b desk.wav\n")


def write_multicut(folder, array):
    """The cut names two of three channels, out of order and in two files."""
    write_audio(folder / "a.wav", Audio(array[:, [0, 1]] * [0.1, 1], RATE), as_float=True)
    write_audio(folder / "b.wav", Audio(array[:, 0], RATE), as_float=True)
    sources = [AudioSource("file", [2, 3], str(folder / "a.wav")), AudioSource("file", [4], str(folder / "b.wav"))]
    recording = Recording("r", sources, RATE, len(array), len(array) / RATE)
    CutSet([MultiCut("c", 0, recording.duration, [4, 3], recording=recording)]).to_file(folder / "responses.jsonl.gz")


@pytest.mark.parametrize("write", [write_air, write_rwcp, write_wav, write_rir_list, write_multicut])
def test_a_measured_array_stays_together(roomadapt, tmp_path, write):
    (source := tmp_path / "measured").mkdir()
    write(source, array := array_of((400, 1), (390, -0.5)).astype("f4"))
    assert "1 position, 2 microphones" in roomadapt("prepare-rirs", source, tmp_path / "room").out
    (cut,) = load_manifest(tmp_path / "room/responses.jsonl.gz")
    validate(cut, read_data=True)
    np.testing.assert_array_equal(cut.load_audio(), array.T)
    for path in (source, (tmp_path / "room").rename(tmp_path / "moved")):
        (whole,), (second,) = (find_responses(path, ResponseChoice(channel=channel)) for channel in (None, 1))
        np.testing.assert_array_equal(whole.read_channels().samples, array)
        np.testing.assert_array_equal(whole.read().samples, array[:, 0])  # which is what the methods take
        np.testing.assert_array_equal(np.trim_zeros(second.read_channels().samples), np.trim_zeros(array[:, 1]))
