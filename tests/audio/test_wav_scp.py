"""Entries of wav.scp and segments that Kaldi reads."""

import struct

import kaldi_native_io
import numpy as np
import pytest

from roomadapt.audio.files import Audio, AudioSource, write_audio
from roomadapt.base.errors import InputError
from roomadapt.kaldi.data_dir import DataDir

PCM = np.random.default_rng(0).integers(-9000, 9000, (8000, 2)).astype(np.float32)


@pytest.fixture
def wav(tmp_path):
    write_audio(tmp_path / "a.wav", Audio(PCM / 32768, 8000))
    return tmp_path / "a.wav"


def test_an_archive_of_waves_and_a_channel_in_segments(roomadapt, wav, tmp_path):
    (data := tmp_path / "data").mkdir()
    with kaldi_native_io.WaveWriter(f"ark,scp:{tmp_path}/wav.ark,{data}/wav.scp") as writer:
        for key, samples in (("r1", PCM), ("r2", -PCM)):
            writer.write(key, kaldi_native_io.WaveData(8000, kaldi_native_io.FloatMatrix(samples.T.copy())))
    (data / "segments").write_text("a r1 0 -1 1\nb r2 0.5 0.75\n")
    (data / "utt2spk").write_text("a a\nb b\n")
    np.testing.assert_equal(DataDir.read(data).audio("a").read().samples * 32768, PCM[:, 1])
    np.testing.assert_equal(DataDir.read(data).audio("b").read().samples * 32768, -PCM[4000:6000, 0])
    roomadapt("make-mfcc", data)
    with pytest.raises(InputError, match="no WAV begins at that offset"):
        AudioSource(f"{tmp_path}/wav.ark:4").read()
    (data / "segments").write_text("a r1 0 -1 2\nb r2 0 1 left\n")
    with pytest.raises(InputError, match="has no channel 2"):
        DataDir.read(data).audio("a").read()
    with pytest.raises(InputError, match="more than a channel"):
        DataDir.read(data).audio("b")


@pytest.mark.parametrize(
    "change",
    [
        lambda wav: b"RIFF" + bytes(4) + wav[8:40] + struct.pack("<I", 400) + wav[44:],
        lambda wav: b"RIFF" + b"\xff" * 4 + wav[8:40] + struct.pack("<I", 10**6) + wav[44:],
        lambda wav: wav[:40] + struct.pack("<I", 0xFFFFFFFE) + wav[44:],
        lambda wav: wav[:12] + b"JUNK\4\0\0\0none" + wav[12:36] + b"note\3\0\0\0abc" + wav[36:],
    ],
    ids=["riff size 0", "riff size -1", "ffmpeg through sox", "unpadded chunk"],
)
def test_odd_headers_read_as_in_kaldi(wav, change):
    wav.write_bytes(change(wav.read_bytes()))
    np.testing.assert_equal(kaldi_native_io.read_wave(str(wav)).data.numpy().T, PCM)
    np.testing.assert_equal(AudioSource(str(wav)).read_channels().samples * 32768, PCM)


def test_a_command_may_be_cut_off_by_the_next_but_not_fail(wav):
    assert len(AudioSource(f"cat {wav} /dev/zero | head -c {wav.stat().st_size} |").read().samples) == 8000
    with pytest.raises(InputError, match="the command failed"):
        AudioSource(f"cat {wav} missing | cat |").read()
