"""A dead first channel is named, with a remedy that works."""

import numpy as np
import pytest
import soundfile

from roomadapt.audio.channels import live_channels
from roomadapt.audio.files import AudioSource, read_audio
from roomadapt.base.errors import InputError
from roomadapt.kaldi.data_dir import DataDir

RATE = 8000
TIME = np.arange(3 * RATE) / RATE
NOISE = np.random.default_rng(0).standard_normal(len(TIME))
SPEECH = 0.1 * np.sin(2 * np.pi * 300 * TIME) * (TIME % 0.6 < 0.3) + 1e-3 * NOISE[::-1]
DEAD = {
    "zeros": 0 * TIME,
    "offset": 0.4 + 0 * TIME,
    "noise": 0.3 + 2e-3 * NOISE,
    "hum": 0.01 * np.sin(2 * np.pi * 60 * TIME),
    "click": 1e-4 * NOISE + 0.5 * (TIME == 1),
    "noise after zeros": 1e-3 * NOISE * (TIME > 1),
}


@pytest.mark.parametrize("kind", DEAD)
def test_a_dead_first_channel_is_named(tmp_path, kind):
    soundfile.write(tmp_path / "a.wav", np.column_stack([DEAD[kind], SPEECH]), RATE)
    with pytest.raises(InputError, match=r"first channel.* is dead, and channel 1 .*select-channel"):
        AudioSource(str(tmp_path / "a.wav")).read()


@pytest.mark.parametrize(
    "channels",
    [(SPEECH / 50, SPEECH), (0 * TIME, 0 * TIME), (NOISE / 100, NOISE / 10), (TIME[:0], TIME[:0])],
    ids=["quiet speech", "silence", "noise", "empty"],
)
def test_other_first_channels_are_live(channels):
    assert live_channels(np.column_stack(channels), RATE) == [0, 1]


def test_select_channel_is_the_remedy(roomadapt, tmp_path):
    turns = np.concatenate([np.column_stack([SPEECH, 0 * TIME]), np.column_stack([DEAD["noise"], -SPEECH])])
    soundfile.write(tmp_path / "call.wav", turns, RATE)
    tables = {
        "wav.scp": {"call": str(tmp_path / "call.wav")},
        "segments": {"a": "call 0 3", "b": "call 3 6"},
        "utt2spk": {"a": "a", "b": "b"},
    }
    (data := tmp_path / "data").mkdir()
    DataDir(data, tables).write(data)
    assert "select-channel" in roomadapt.fails("make-mfcc", data)
    assert "1 from channel 0, 1 from channel 1" in roomadapt("select-channel", data, tmp_path / "mono").err
    roomadapt("make-mfcc", tmp_path / "mono")
    stereo = read_audio(tmp_path / "call.wav").samples
    np.testing.assert_equal(DataDir.read(tmp_path / "mono").audio("b").read().samples, stereo[len(TIME) :, 1])
    roomadapt("select-channel", "--channel", 1, data, tmp_path / "mono")
    assert not DataDir.read(tmp_path / "mono").audio("a").read().samples.any()
    assert "channels 0 to 1" in roomadapt.fails("select-channel", "--channel", 2, data, tmp_path / "mono")
