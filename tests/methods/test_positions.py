import pytest


@pytest.mark.parametrize("method", ["remos", "monte-carlo"])
def test_a_model_of_the_whole_room_warns_of_a_single_response(roomadapt, toy, tmp_path, method):
    words = "--method", method, "--clean", toy.adapt, "--rirs", toy.room, toy.lang, toy.model, tmp_path / "adapted"
    assert "single response" in roomadapt("adapt", "--positions", "first", *words).err
    assert "single response" not in roomadapt("adapt", *words).err
