"""Files as people bring them: the same result as the clean form, or one line that says what is wrong."""

import os
import subprocess
import sys
import unicodedata

import numpy as np
import pytest
import soundfile

from roomadapt.audio.files import Audio, read_audio, resample, write_audio
from roomadapt.kaldi.archives import open_wspecifier, read_matrices
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.kaldi.tables import read_table, write_table

TEXT_FORMS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "spaces": lambda text: text.replace(" ", "   ").replace("\n", " \n\n ").encode(),
    "unsorted, no last newline": lambda text: "\n".join(text.splitlines()[::-1]).encode(),
}


def archive_of(data):
    return next(data.glob("feats.*.ark")).read_bytes()


def first_audio(data):
    return next(iter(read_table(data / "wav.scp").values()))


def set_audio(data, key, location):
    write_table(data / "wav.scp", read_table(data / "wav.scp") | {key: location})


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_in_any_form(roomadapt, toy, copy, tmp_path, form):
    data, lexicon, config = copy(toy.adapt), tmp_path / "lexicon", tmp_path / "conf"
    lexicon.write_text(toy.lexicon.read_text())
    config.write_text("# comment\n--use-energy=false\n--num-ceps 13  # another\n")
    for path in (data / "text", data / "wav.scp", data / "utt2spk", lexicon, config):
        path.write_bytes(TEXT_FORMS[form](path.read_text()))
    roomadapt("make-mfcc", "--config", config, data)
    roomadapt("prepare-lang", lexicon, tmp_path / "lang")
    assert archive_of(data) == archive_of(toy.adapt)
    assert (tmp_path / "lang/L.fst").read_bytes() == (toy.lang / "L.fst").read_bytes()
    for name, source in (("ours", data), ("clean", toy.adapt)):
        roomadapt("align", source, tmp_path / "lang", toy.model, tmp_path / name)
    assert (tmp_path / "ours/ali.1.gz").read_bytes() == (tmp_path / "clean/ali.1.gz").read_bytes()


@pytest.mark.parametrize("encoding", ["shift_jis", "euc_jp", "decomposed"])
def test_other_scripts_and_legacy_encodings(roomadapt, toy, copy, tmp_path, encoding):
    data = copy(toy.adapt, "音声 data")
    (tmp_path / "lexicon").write_text(toy.lexicon.read_text().replace("sumi ", "すずみ "))
    roomadapt("prepare-lang", tmp_path / "lexicon", tmp_path / "lang")
    for name in ("text", "utt2spk", "wav.scp"):
        text = "".join(f"話{line}\n" for line in (data / name).read_text().replace("sumi", "すずみ").splitlines())
        decomposed = unicodedata.normalize("NFD", text).encode()
        (data / name).write_bytes(decomposed if encoding == "decomposed" else text.encode(encoding))
    option = () if encoding == "decomposed" else ("--encoding", encoding)
    if option:
        assert "--encoding" in roomadapt.fails("make-mfcc", data)
    roomadapt("make-mfcc", *option, data)
    roomadapt("mkgraph", tmp_path / "lang", toy.model, tmp_path / "graph")
    assert (
        "%WER 0.00"
        in roomadapt("decode", *option, "--model", toy.model, tmp_path / "graph", data, tmp_path / "out").err
    )
    assert "すずみ" in (tmp_path / "out/hyp.txt").read_text()


@pytest.mark.parametrize(
    ("container", "subtype"),
    [("WAV", "PCM_24"), ("WAV", "PCM_32"), ("WAV", "FLOAT"), ("FLAC", "PCM_16"), ("NIST", "PCM_16")],
)
def test_audio_in_any_format(toy, tmp_path, container, subtype):
    audio = read_audio(first_audio(toy.test))
    soundfile.write(tmp_path / "a.wav", *audio, subtype, format=container)
    np.testing.assert_equal(read_audio(tmp_path / "a.wav"), audio)


def test_transcribe_converts_with_a_notice(roomadapt, toy, tmp_path):
    samples = resample(read_audio(first_audio(toy.test)).samples, 8000, 44100)
    soundfile.write(tmp_path / "my talk|", np.column_stack([0 * samples, samples]), 44100, format="FLAC")
    printed = roomadapt("transcribe", toy.model, tmp_path / "my talk|", first_audio(toy.test))
    converted, plain = printed.out.splitlines()
    assert converted.split("| ")[1] == plain.split(None, 1)[1] == next(iter(read_table(toy.test / "text").values()))
    assert "2 channels" in printed.err and "44100 Hz" in printed.err


def test_an_ascii_locale(toy, tmp_path):
    (tmp_path / "話.wav").symlink_to(first_audio(toy.test))
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    (tmp_path / "wav.scp").write_text(f"話 {tmp_path}/話.wav\n")
    (tmp_path / "utt2spk").write_text("話 話\n")
    subprocess.run([sys.executable, "-m", "roomadapt", "make-mfcc", tmp_path], env=environment, check=True)
    assert list(read_table(tmp_path / "feats.scp")) == ["話"]


def test_hostile_ids_stay_text(roomadapt, toy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = ["../../up", "/abs/olute", "$(touch${IFS}ran)", "it's\"", "..", "x" * 400, "a|"]
    tables = {"wav.scp": dict.fromkeys(keys, first_audio(toy.test)), "utt2spk": {key: key for key in keys}}
    (data := tmp_path / "data").mkdir()
    DataDir(data, tables).write(data)
    roomadapt("reverberate", "--rirs", toy.room, data, out := tmp_path / "deep/$(touch ran) out")
    roomadapt("make-mfcc", out)
    roomadapt("decode", "--model", toy.adapted, toy.graph, out, out / "decode")
    assert sorted(read_table(out / "decode/hyp.txt")) == sorted(keys)
    assert len(list((out / "reverberant_wav").iterdir())) == len(keys)
    assert {path.name for path in (*tmp_path.iterdir(), *(tmp_path / "deep").iterdir())} == {"data", "deep", out.name}


@pytest.mark.parametrize(
    ("table", "change", "expected"),
    [
        ("text", lambda lines: [*lines, lines[0]], "text:9: the key s0-u1000 occurs twice"),
        ("text", lambda lines: lines[1:], "text: has no line for s0-u1000"),
        ("utt2spk", lambda lines: lines[1:], "utt2spk: has no line for s0-u1000"),
        ("utt2spk", lambda lines: ["lonely", *lines], "utt2spk:1: the key lonely has no value"),
        ("text", lambda lines: [f"{line} what" for line in lines], "not in the lexicon of"),
        ("text", lambda lines: [f"{line} what" for line in lines], "what (8)"),
        ("feats.scp", lambda lines: [line.replace(".ark", ".gone") for line in lines], ".gone: no such file"),
        ("conf/mfcc.conf", lambda lines: [*lines, "--num-mel-bins=30"], "--num-mel-bins is 30, not 23"),
        ("conf/mfcc.conf", lambda lines: lines[1:], "--sample-frequency is 16000, not 8000"),
    ],
)
def test_a_faulty_table_leaves_the_earlier_output(roomadapt, toy, copy, table, change, expected):
    data, out = copy(toy.room_adapt), copy(toy.adapted)
    (data / table).write_text("\n".join(change((data / table).read_text().splitlines())))
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    assert expected in roomadapt.fails("adapt", data, toy.lang, toy.model, out)
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("fault", ["missing", "rate", "command", "refused command", "truncated", "junk"])
def test_faulty_audio_names_its_utterance(roomadapt, toy, copy, tmp_path, fault):
    data, file = copy(toy.adapt), tmp_path / "bad.wav"
    if fault != "missing":
        write_audio(file, Audio(np.zeros(4000), 16000 if fault == "rate" else 8000))
    if fault in ("truncated", "junk"):
        file.write_bytes(file.read_bytes()[:3000] if fault == "truncated" else b"hello")
    set_audio(data, "s1-u1001", f"cat {file} {file}.gone |" if "command" in fault else file)
    message = roomadapt.fails("make-mfcc", "--allow-pipes", fault != "refused command", data)
    causes = {
        "missing": "no such file",
        "rate": "16000 Hz",
        "command": "status 1",
        "refused command": "--allow-pipes",
        "junk": "not readable",
    }
    assert "s1-u1001" in message and "bad.wav" in message and causes.get(fault, fault) in message
    assert archive_of(data) == archive_of(toy.adapt)


def test_nan_features(roomadapt, toy, copy, tmp_path):
    data = copy(toy.test)
    with open_wspecifier(f"ark,scp:{data}/nan.ark,{data}/feats.scp") as writer:
        for key, matrix in read_matrices(f"scp:{toy.test}/feats.scp"):
            writer.write(key, matrix * (np.nan if key == "s2-u2002" else 1))
    message = roomadapt.fails("decode", "--model", toy.model, toy.graph, data, tmp_path / "out")
    assert "s2-u2002" in message and "NaN" in message


@pytest.mark.slow
def test_short_and_silent_utterances_are_named_and_counted(roomadapt, toy, copy, tmp_path):
    data, speech = copy(toy.test), read_audio(first_audio(toy.test)).samples
    for key, samples in (("s0-u2000", np.zeros(8000)), ("s1-u2001", speech[1400:2100]), ("s2-u2002", speech[:50])):
        write_audio(tmp_path / f"{key}.wav", Audio(samples, 8000))
        set_audio(data, key, tmp_path / f"{key}.wav")
    assert "s2-u2002" in roomadapt("make-mfcc", data).err
    for step, last in (("align", [toy.model]), ("adapt", [toy.model]), ("train-gmm", ["--num-iters", 2])):
        printed = roomadapt(step, data, toy.lang, *last, tmp_path / step).err
        assert all(part in printed for part in ("s0-u2000 is silent", "s1-u2001 is too short", "skipped 3 of 15"))
    assert "3 of 15" in roomadapt.fails("align", "--max-skipped", 0.1, data, toy.lang, toy.model, tmp_path / "strict")
    assert "s0-u2000 is silent" in roomadapt("decode", "--model", toy.model, toy.graph, data, tmp_path / "out").err
    assert roomadapt("compute-likes", toy.adapted, data, "ark,t:-").out.count("[") == 15
    words = len(read_table(data / "text")["s0-u2000"].split())
    assert read_table(tmp_path / "out/utt2errors")["s0-u2000"] == f"{words} {words}"
    assert "15 sentences, 0 not present" in (tmp_path / "out/wer").read_text()


@pytest.mark.parametrize(
    ("samples", "cause"), [(slice(0, 1500), "holds no speech"), (slice(1000, 4000), "too short to fit")]
)
def test_calibration_speech_that_cannot_fit_a_room(roomadapt, toy, tmp_path, samples, cause):
    write_audio(tmp_path / "a.wav", Audio(read_audio(first_audio(toy.test)).samples[samples], 8000))
    assert cause in roomadapt.fails("transcribe", "--adapt", "true", toy.model, tmp_path / "a.wav")


def test_things_made_for_another_model(roomadapt, toy, copy, tmp_path):
    other, adapted = tmp_path / "other", copy(toy.adapted)
    roomadapt("train-gmm", "--context", "mono", "--num-iters", 2, toy.train, toy.lang, other)
    roomadapt("align", toy.room_adapt, toy.lang, other, tmp_path / "ali")
    assert "another model" in roomadapt.fails("decode", toy.graph, toy.test, other / "decode")
    assert "another model" in roomadapt.fails(
        "adapt", "--ali", tmp_path / "ali", toy.room_adapt, toy.lang, toy.model, tmp_path / "out"
    )
    (other / "adaptation.json").write_bytes((adapted / "adaptation.json").read_bytes())
    assert "another model" in roomadapt.fails("describe", other)
    roomadapt("prepare-lang", "--whole-word", 4, toy.lexicon, tmp_path / "words")
    assert "lacks the phones" in roomadapt.fails("mkgraph", tmp_path / "words", toy.model, tmp_path / "graph")


def test_bad_options(roomadapt, toy):
    assert "unknown option --bean" in roomadapt.fails("decode", "--bean", 3, toy.graph, toy.test, "out")
    assert "--beam is -1.0; give more than 0" in roomadapt.fails(
        "transcribe", "--beam=-1", toy.model, first_audio(toy.test)
    )
    assert "did you mean decode" in roomadapt.fails("decod")
