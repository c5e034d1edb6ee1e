"""Lines that Kaldi's reverberate_data_dir.py takes, and the looser ones that we took before."""

import numpy as np
import pytest

from roomadapt.audio.files import Audio, write_audio
from roomadapt.rooms.collections import find_responses
from roomadapt.rooms.response import ResponseChoice


@pytest.mark.parametrize(
    "line",
    [
        '--rir-id a --room-id "great hall" "cat plain.wav |"',
        "--rir-id a --room-id 'great hall' --drr -4.5 'cat \"it'\"'\"'s here.wav\" | cat |'",
        "plain.wav --rir-id=a --room-id=great\\ hall",
        '--rir a "it\'s here.wav" --room "great hall" --probability 1',
        "--rir-id a --room-id 'great hall' waves.ark:2",
    ],
)
def test_a_line_is_a_command_line(tmp_path, monkeypatch, line):
    assert read(tmp_path, monkeypatch, line) == ("a", "great hall", [0.5, 0.25])


@pytest.mark.parametrize("location", ["tail --bytes=+1 plain.wav |", "it's here.wav"])
def test_a_last_location_needs_no_quotes(tmp_path, monkeypatch, location):
    assert read(tmp_path, monkeypatch, f"--rir-id a --room-id hall {location}") == ("a", "hall", [0.5, 0.25])


def read(folder, monkeypatch, line):
    monkeypatch.chdir(folder)
    for name in ("plain.wav", "it's here.wav"):
        write_audio(folder / name, Audio(np.array([0.5, 0.25]), 8000))
    (folder / "waves.ark").write_bytes(b"a " + (folder / "plain.wav").read_bytes() + b"b RIFF")
    (folder / "list").write_text(f"{line}\n")
    (response,) = find_responses(folder / "list", ResponseChoice())
    return response.id, response.room, response.read().samples.tolist()


def test_handsets_in_openslr_28_are_rooms_of_their_own(tmp_path):
    for name in ("binaural_lecture_1_4", "phone_lecture_hfrp", "phone_BT_office_hhp"):
        write_audio(tmp_path / f"air_type1_air_{name}.wav", Audio(np.array([0.5, 0.25]), 8000))
    found = [(response.room, response.position) for response in find_responses(tmp_path, ResponseChoice())]
    assert found == [("lecture", "1_4"), ("lecture_phone", "hfrp"), ("office_phone_bt", "hhp")]
