import numpy as np
import pytest
import soundfile
from lhotse import load_manifest
from scipy.io import savemat

from roomadapt.audio.files import Audio, read_audio, resample, write_audio
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.rooms.artificial import artificial_response
from roomadapt.rooms.collections import find_responses
from roomadapt.rooms.convolution import convolve, reverberate_moving
from roomadapt.rooms.impulse import Impulse
from roomadapt.rooms.response import ResponseChoice

RESPONSE = 0.5 * artificial_response(0.4, 8000, np.random.default_rng(0), drr_db=0)


def samples_of(path):
    data = DataDir.read(path)
    return [data.audio(key).read().samples for key in data.keys]


@pytest.fixture
def hear(roomadapt, toy, tmp_path):
    def run(response, rate=8000, data=toy.adapt, options=()):
        write_audio(tmp_path / "rir.wav", Audio(response, rate), as_float=True)
        roomadapt("reverberate", "--rirs", tmp_path / "rir.wav", *options, data, tmp_path / "out")
        return samples_of(tmp_path / "out")

    return run


@pytest.mark.parametrize(("t60", "drr"), [(0.2, 5), (0.6, -5), (1.5, -10)])
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_t60_and_ratio_are_measured(t60, drr, noise):
    rng = np.random.default_rng(0)
    samples = np.pad(artificial_response(t60, 16000, rng, drr), (0, 16000))
    impulse = Impulse.of(Audio(samples + noise * rng.standard_normal(len(samples)), 16000))
    assert (impulse.t60, impulse.drr_db) == (pytest.approx(t60, rel=0.06), pytest.approx(drr, abs=0.3))


@pytest.mark.parametrize("sizes", [(1, 1), (5, 900), (30000, 100)])
def test_convolution(sizes):
    signal, response = (np.random.default_rng(size).normal(size=size) for size in sizes)
    np.testing.assert_allclose(convolve(signal, response), np.convolve(signal, response), atol=1e-9)


@pytest.mark.parametrize(
    "variant",
    [
        -RESPONSE,
        np.pad(RESPONSE, (400, 0)),
        RESPONSE + 0.01,
        np.pad(RESPONSE, (0, 9000)),
        300 * RESPONSE,
        1e-5 * RESPONSE,
    ],
    ids=["inverted", "delayed", "offset", "padded", "loud", "faint"],
)
def test_the_form_of_a_response_does_not_matter(hear, variant):
    np.testing.assert_allclose(hear(variant)[0], hear(RESPONSE)[0], atol=2e-4)


def test_a_response_at_48_khz(hear):
    fine = hear(resample(np.pad(RESPONSE, 200), 8000, 48000), 48000)[0]
    assert np.corrcoef(fine, hear(RESPONSE)[0])[0, 1] > 0.99


def test_timing_and_level_are_kept(hear, toy):
    for dry, wet in zip(samples_of(toy.adapt), hear(np.pad(RESPONSE, (400, 0))), strict=True):
        assert len(wet) == len(dry) and wet.std() == pytest.approx(dry.std(), rel=1e-3)
        lags = range(-20, 21)
        assert max(lags, key=lambda lag: dry @ np.roll(wet, lag)) == 0


def test_full_scale_speech_does_not_clip(hear, toy, copy, tmp_path):
    data, square = copy(toy.adapt), np.sign(np.random.default_rng(0).normal(size=8000))
    write_audio(tmp_path / "loud.wav", Audio(square, 8000))
    (data / "wav.scp").write_text("".join(f"{key} {tmp_path}/loud.wav\n" for key in DataDir.read(data).keys))
    wet = hear(50 * RESPONSE, data=data)[0]
    assert np.abs(wet).max() < 0.995 and np.corrcoef(wet, np.convolve(square, RESPONSE)[:8000])[0, 1] > 0.9999


@pytest.mark.parametrize("recorded", [False, True])
def test_noise_is_at_the_snr(hear, tmp_path, recorded):
    write_audio(tmp_path / "hum.wav", Audio(0.1 * np.sin(np.arange(5000) / 5), 16000))
    quiet, noisy = hear(RESPONSE), hear(RESPONSE, options=("--snr", 12, *("--noise", tmp_path / "hum.wav") * recorded))
    for speech, mixture in zip(quiet, noisy, strict=True):
        assert 20 * np.log10(speech.std() / (mixture - speech).std()) == pytest.approx(12, abs=0.1)


def test_a_moving_speaker_passes_each_position_without_clicks():
    tone, responses = np.sin(np.arange(8000) / 20), [np.array([1.0]), np.array([-0.5]), np.array([0.25])]
    moving = reverberate_moving(tone, responses, 0, np.linspace(0, 3, 8000))
    gains = [moving[at : at + 100] @ tone[at : at + 100] for at in (0, 2617, 5283, 7900)]
    np.testing.assert_allclose(np.array(gains) / gains[0], [1, -0.5, 0.25, 1], rtol=0.25)
    assert np.abs(np.diff(moving)).max() < 1.05 * np.abs(moving).max() / 20


def test_each_utterance_records_its_response(toy):
    adapt, test = (set(DataDir.read(data).tables["utt2rir"].values()) for data in (toy.room_adapt, toy.room_test))
    assert (adapt, test) == ({"room-1"}, {"room-2", "room-3", "room-4"})
    assert {s.custom["kaldi"]["utt2rir"] for s in load_manifest(toy.room_test / "supervisions.jsonl.gz")} == test


def test_simulated_rooms_meet_their_t60(roomadapt, tmp_path):
    roomadapt(
        "simulate-room",
        "--size",
        "9,7,3",
        "--t60",
        0.45,
        "--num-positions",
        3,
        "--sample-rate",
        8000,
        tmp_path / "hall",
    )
    cuts = load_manifest(tmp_path / "hall/responses.jsonl.gz")
    assert len({tuple(cut.talker) for cut in cuts}) == 3
    for cut in cuts:
        measured = Impulse.of(Audio(cut.load_audio()[0], 8000))
        assert measured.t60 == pytest.approx(0.45, rel=0.05) and cut.t60 == pytest.approx(measured.t60, abs=1e-3)
        assert (cut.room, cut.distance) == ("hall", 2.0)


@pytest.mark.parametrize("t60", [0.05, 9])
def test_an_impossible_t60_is_refused(roomadapt, tmp_path, t60):
    assert "cannot have a T60" in roomadapt.fails("simulate-room", "--size", "9,7,3", "--t60", t60, tmp_path / "hall")


def found(path, **choice):
    """Room, position and the echo that marks each file of these trees."""
    return [
        (r.room, r.position, round(float(r.read().samples[1]), 2))
        for r in find_responses(path, ResponseChoice(**choice))
    ]


def test_an_rwcp_tree(tmp_path):
    for folder in ("data1/cirline/e2a/imp090", "data1/cirline/e2a/imp010", "data6/noise/n1"):
        (leaf := tmp_path / "RWCP/micarray/MICARRAY" / folder).mkdir(parents=True)
        for channel in (2, 3, 10):
            np.array([40, channel, 0, 1], "<f4").tofile(leaf / f"{leaf.name}.{channel}")
    assert found(tmp_path) == [("e2a", "imp010", 2), ("e2a", "imp090", 2)]
    assert found(tmp_path, channel=2, positions="rest") == [("e2a", "imp090", 10)]


def test_an_air_folder(tmp_path):
    for name in ("binaural_aula_carolina_{}_1_2_90_3", "binaural_office_{}_0_1", "phone_BT_office_hhp_{}"):
        for channel in (0, 1):
            savemat(
                tmp_path / f"air_{name.format(channel)}.mat", {"h_air": [[1, channel / 10]], "air_info": {"fs": 48000}}
            )
    assert found(tmp_path, channel=1) == [
        ("aula_carolina", "1_2_90_3", 0.1),
        ("office", "0_1", 0.1),
        ("office_phone_bt", "hhp", 0.1),
    ]
    assert found(tmp_path, room="office") == [("office", "0_1", 0)]


def test_openslr_28_and_a_missing_response(roomadapt, tmp_path):
    for size, echo in (("small", 0.1), ("large", 0.2)):
        (folder := tmp_path / f"RIRS_NOISES/simulated_rirs/{size}room/Room001").mkdir(parents=True)
        write_audio(folder / "Room001-00001.wav", Audio(np.array([[0.5, 0.5], [echo, -echo]]), 16000))
        line = f"--rir-id {size}-1 --room-id {size}-Room001 {folder.relative_to(tmp_path)}/Room001-00001.wav\r\n"
        (folder.parent / "rir_list").write_text(line)
    assert found(tmp_path, channel=1) == [("large-Room001", "large-1", -0.2), ("small-Room001", "small-1", -0.1)]
    assert found(folder.parent / "rir_list") == [("large-Room001", "large-1", 0.2)]
    (folder / "Room001-00001.wav").unlink()
    assert "rir_list:1" in roomadapt.fails("prepare-rirs", tmp_path / "RIRS_NOISES", tmp_path / "out")


def test_any_folder_becomes_a_manifest_that_can_move(roomadapt, tmp_path):
    for name in ("kitchen/near 10.flac", "kitchen/near 9.WAV", "hall/a.wav"):
        (tmp_path / "mine" / name).parent.mkdir(exist_ok=True, parents=True)
        soundfile.write(tmp_path / "mine" / name, RESPONSE, 8000)
    assert "room kitchen: 2 positions, T60 0.4" in roomadapt("prepare-rirs", tmp_path / "mine", tmp_path / "out").out
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    assert [r[:2] for r in found(moved, room="kitchen")] == [("kitchen", "near 9"), ("kitchen", "near 10")]
    write_audio(tmp_path / "mine/hall/b.wav", Audio(np.zeros(100), 8000))
    assert "b.wav: the response is all zeros" in roomadapt.fails("prepare-rirs", tmp_path / "mine", tmp_path / "out")


def test_measured_rooms_have_their_published_t60(shared):
    responses = find_responses(shared / "data/air", ResponseChoice())
    for room, t60 in {"booth": 0.2, "meeting": 0.3, "office": 0.55, "lecture": 0.8}.items():
        assert np.median([r.impulse().t60 for r in responses if r.room == room]) == pytest.approx(t60, abs=0.11)
    assert Impulse.of(read_audio(shared / "data/seminar/position1.wav")).t60 == pytest.approx(0.85, rel=0.1)
