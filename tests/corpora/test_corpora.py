"""Miniature trees in each corpus's layout."""

import numpy as np
import pytest
from lhotse import load_manifest, validate_recordings_and_supervisions

from roomadapt.audio.files import Audio, read_audio, write_audio
from roomadapt.kaldi.data_dir import DataDir
from support.toy import say

PCM = np.round(say(["sa"], np.random.default_rng(0)) * 32768)
SAMPLES = (PCM / 32768).astype("f4")


def place(root, name, content=None, rate=8000, container="WAV"):
    (path := root / name).parent.mkdir(parents=True, exist_ok=True)
    if content is None:
        write_audio(path, Audio(SAMPLES, rate), container)
    else:
        path.write_bytes(content)


@pytest.fixture
def prepare(roomadapt, tmp_path):
    """The text of each split, once its manifests and data directory have proved valid and alike."""

    def run(command, *options):
        roomadapt(command, *options, tmp_path / "corpus", tmp_path / "data")
        texts = {}
        for split in (path.parent for path in (tmp_path / "data").glob("*/utt2spk")):
            roomadapt("validate-data-dir", split)
            recordings, supervisions = (load_manifest(split / f"{n}.jsonl.gz") for n in ("recordings", "supervisions"))
            validate_recordings_and_supervisions(recordings, supervisions, read_data=True)
            texts[split.name] = DataDir.read(split).tables["text"]
            assert texts[split.name] == {s.id: s.text for s in supervisions}
        return texts

    return run


def first_audio(path):
    data = DataDir.read(path)
    return data.audio(data.keys[0]).read()


@pytest.mark.parametrize("layout", ["data/adults/{}", "tidigits/{}", "disc_4.1.1/tidigits/{}", "TIDIGITS/{}"])
def test_tidigits(prepare, tmp_path, layout):
    for split, name in (("train", "man/ah/1z9oa.wav"), ("train", "boy/ah/2b.wav"), ("test", "woman/bc/77b.wav")):
        path = f"{layout.format(split)}/{name}"
        place(tmp_path / "corpus", path.upper() if layout[0] == "T" else path, rate=20000, container="NIST")
    assert prepare("prepare-tidigits") == {
        "train": {"man_ah-1z9oa": "one zero nine oh"},
        "test": {"woman_bc-77b": "seven seven"},
    }
    np.testing.assert_equal(first_audio(tmp_path / "data/train"), (SAMPLES, 20000))
    assert len(prepare("prepare-tidigits", "--speakers", "all", "--resample-to", 8000)["train"]) == 2
    assert first_audio(tmp_path / "data/train").rate == 8000


def shortened(pcm):
    """Shorten version 2, with no prediction, in blocks of 256 samples."""

    def unsigned(value, bits):
        return "0" * (value >> bits) + "1" + format(value % (1 << bits), f"0{bits}b")[:bits]

    def long(value):
        return unsigned(value.bit_length(), 2) + unsigned(value, value.bit_length())

    signed_little_endian, no_prediction, stop = 5, 0, 4
    bits = "".join(map(long, (signed_little_endian, 1, 256, 0, 0, 0)))
    for block in pcm.reshape(-1, 256).tolist():
        bits += (
            unsigned(no_prediction, 2)
            + unsigned(9, 3)
            + "".join(unsigned(2 * v if v >= 0 else ~(2 * v), 10) for v in block)
        )
    bits += unsigned(stop, 2)
    bits += "0" * (-len(bits) % 32)
    return b"ajkg\x02" + int(bits, 2).to_bytes(len(bits) // 8)


def test_shorten_compressed_sphere(tmp_path, roomadapt):
    fields = (
        "sample_count -i 2560\nsample_rate -i 20000\nchannel_count -i 1\nsample_n_bytes -i 2\n"
        "sample_byte_format -s2 01\nsample_coding -s26 pcm,embedded-shorten-v2.00"
    )
    content = f"NIST_1A\n   1024\n{fields}\nend_head\n".encode().ljust(1024) + shortened(PCM[:2560].astype(int))
    place(tmp_path, "a.wav", content)
    np.testing.assert_equal(read_audio(tmp_path / "a.wav"), (SAMPLES[:2560], 20000))
    place(tmp_path, "corpus/train/man/aa/1a.wav", content[:2000])
    assert "1a.wav: cannot be decompressed" in roomadapt.fails(
        "prepare-tidigits", tmp_path / "corpus", tmp_path / "data"
    )


@pytest.mark.parametrize("dtype", [">i2", "<i2"])
def test_aurora2(prepare, tmp_path, dtype):
    for name in (
        "TRAIN/CLEAN/FAK_1ZB",
        "TRAIN/CLEAN1/FAK_2A",
        "TESTA/CLEAN1/MAH_OA",
        "TESTB/CLEAN1/MAH_OA",
        "TESTA/N1_SNR5/MAH_OA",
    ):
        place(tmp_path / "corpus", f"SPEECHDATA/{name}.08", PCM.astype(dtype).tobytes())
    assert prepare("prepare-aurora2") == {"train": {"fak-1zb": "one zero"}, "test": {"mah-oa-clean1": "oh"}}
    np.testing.assert_equal(first_audio(tmp_path / "data/test"), (SAMPLES, 8000))


def test_atr_set_a(prepare, roomadapt, tmp_path):
    labels = "0.0 pau 200.0\n200.0 k,u 300.0\n300.0 N 420.5\n#\n0.0 音 420.5\n".encode("euc_jp")
    for number in (1, 2):
        place(tmp_path / "corpus", f"MAU/WAV/MAU_1_000{number}.AD", PCM.astype(">i2").tobytes())
        place(tmp_path / "corpus", f"MAU/LBL/MAU_1_000{number}.LB", labels)
    arguments = tmp_path / "corpus", tmp_path / "data"
    assert "--encoding" in roomadapt.fails("prepare-atr", *arguments)
    assert "--byte-order big" in roomadapt.fails(
        "prepare-atr", "--encoding", "euc_jp", "--byte-order", "little", *arguments
    )
    texts = prepare("prepare-atr", "--encoding", "euc_jp", "--sample-rate", 12000)
    assert texts == {"train": {"mau-mau_1_0001": "k_u_N"}, "test": {"mau-mau_1_0002": "k_u_N"}}
    assert (tmp_path / "data/lexicon.txt").read_text() == "k_u_N k u N\n"
    assert "mau-mau_1_0001 1 0.2000 0.1000 k,u" in (tmp_path / "data/train/phones.ctm").read_text()
    np.testing.assert_equal(first_audio(tmp_path / "data/test"), (SAMPLES, 12000))
    roomadapt("make-mfcc", train := tmp_path / "data/train")
    roomadapt("prepare-lang", tmp_path / "data/lexicon.txt", tmp_path / "lang")
    printed = roomadapt(
        "train-gmm", "--labels", train / "phones.ctm", "--num-iters", 2, train, tmp_path / "lang", tmp_path / "model"
    )
    assert "labels seed 1 of 1" in printed.err


def test_atr_set_b_with_htk_labels(prepare, tmp_path):
    for subset in "aj":
        place(tmp_path / "corpus", f"mht/sd/{subset}/mhtsd{subset}01.wav")
        place(tmp_path / "corpus", f"lab/mhtsd{subset}01.lab", b"0 2000000 sil\n2000000 3000000 a\n3000000 4000000 N\n")
    assert prepare("prepare-atr", "--set", "B") == {"train": {"mht-mhtsda01": "a N"}, "test": {"mht-mhtsdj01": "a N"}}


def test_an4(prepare, tmp_path):
    for name in ("fash/an1-fash-b", "mblb/cen2-mblb-b", "fcaw/an3-fcaw-b"):
        place(tmp_path / "corpus", f"wav/an4_clstk/{name}.sph", rate=16000, container="NIST")
    place(tmp_path / "corpus", "etc/an4_train.transcription", b"<s> A </s> (an1-fash-b)\n<s> GO </s> (cen2-mblb-b)\n")
    place(tmp_path / "corpus", "etc/an4_test.transcription", b"A GO (an3-fcaw-b)\n")
    place(tmp_path / "corpus", "etc/an4.dic", b"A  AH\nA(2)  EY\nGO  G OW\n")
    texts = prepare("prepare-an4")
    assert texts == {
        "train": {"fash-an1-fash-b": "A"},
        "dev": {"mblb-cen2-mblb-b": "GO"},
        "test": {"fcaw-an3-fcaw-b": "A GO"},
    }
    assert (tmp_path / "data/lexicon.txt").read_text() == "A AH\nA EY\nGO G OW\n"


def test_fsdd_strings_use_each_word_once_and_follow_the_seed(prepare, roomadapt, tmp_path):
    for digit, take in np.ndindex(3, 10):
        place(tmp_path / "corpus", f"recordings/{digit}_ann_{take}.wav")
    texts = prepare("prepare-fsdd")
    assert {split: " ".join(t.values()).split().count("two") for split, t in texts.items()} == {
        "train": 7,
        "dev": 1,
        "test": 2,
    }
    for path in (tmp_path / "data/train", tmp_path / "data/train/supervisions.jsonl.gz"):
        assert "21 (3 distinct)" in roomadapt("describe", path).out
    assert prepare("prepare-fsdd") == texts != prepare("prepare-fsdd", "--seed", 1)


@pytest.mark.slow
def test_synthetic_speech_is_repeatable_and_in_tidigits_layout(prepare, roomadapt, tmp_path):
    for name in ("corpus", "again"):
        roomadapt("synthesise-digits", "--train-speakers", 24, "--test-speakers", 8, "--num-utts", 1, tmp_path / name)
    first, second = (
        [file.read_bytes() for file in sorted((tmp_path / name).rglob("*.wav"))] for name in ("corpus", "again")
    )
    assert first == second and first[0].startswith(b"NIST_1A")
    assert {split: len(text) for split, text in prepare("prepare-tidigits").items()} == {"train": 24, "test": 8}


@pytest.mark.parametrize("corpus", ["tidigits", "aurora2", "atr", "an4", "fsdd"])
def test_an_empty_folder(roomadapt, tmp_path, corpus):
    (tmp_path / "empty").mkdir()
    assert "empty: holds no" in roomadapt.fails(f"prepare-{corpus}", tmp_path / "empty", tmp_path / "data")
