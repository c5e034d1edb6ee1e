"""SPHERE, against an encoder written here and against FFmpeg's decoder."""

import contextlib
import io

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from roomadapt.audio.files import AudioSource, read_audio
from roomadapt.audio.shorten import mu_law_bytes
from roomadapt.base.errors import InputError

POLYNOMIALS = {1: [1], 2: [2, -1], 3: [3, -3, 1]}
WEIGHTS = [40, -13]  # in 32nds
SIZE = 32


def rice(value, width):
    return "0" * (value >> width) + "1" + (format(value % 2**width, f"0{width}b") if width else "")


def signed(value, width):
    return rice(2 * value if value >= 0 else -2 * value - 1, width + 1)


def long(value):
    return rice(value.bit_length(), 2) + rice(value, value.bit_length())


def shorten(blocks, channels=1, version=2, kind=5, averaged=4, verbatim=b""):
    """`blocks` are (command, shift, values with the shift taken out), for each channel in turn."""

    def average(values):
        return int((sum(values) + (len(values) // 2 if version == 2 else 0)) / max(len(values), 1))

    bits = "".join(map(long, (kind, channels, SIZE, 2, averaged, 0)))
    if verbatim:
        bits += rice(9, 2) + rice(len(verbatim), 5) + "".join(rice(byte, 8) for byte in verbatim)
    signals = [[0, 0, 0] for _ in range(channels)]
    means = [[0] * averaged for _ in range(channels)]
    for number, (command, shift, values) in enumerate(blocks):
        signal, recent = signals[number % channels], means[number % channels]
        scale = shift if version == 2 else 0
        mean = average(recent) >> scale
        bits += rice(6, 2) + rice(shift, 2) + (rice(5, 2) + long(len(values)) if len(values) != SIZE else "")
        bits += rice(command, 2) + (rice(9, 3) if command != 8 else "")
        if command == 7:
            bits += rice(len(WEIGHTS), 2) + "".join(signed(weight, 5) for weight in WEIGHTS)
        for value in values:
            latest = signal[:-4:-1]
            if command == 7:
                total = sum(weight * (x - mean) for weight, x in zip(WEIGHTS, latest, strict=False))
                predicted = mean + (total + 32 * (version == 2)) // 32
            else:
                predicted = sum(w * x for w, x in zip(POLYNOMIALS.get(command, []), latest, strict=False))
            if command != 8:
                bits += signed(value - predicted - mean * (command == 0), 9)
            signal.append(value)
        recent.append(average(values) << scale)
        del recent[0]
    bits += rice(4, 2)
    bits += "0" * (-len(bits) % 32)
    return b"ajkg" + bytes([version]) + int(bits, 2).to_bytes(len(bits) // 8)


def sphere(content, length, channels=1, coding="pcm", checksum=None, order="01", header_size=1024):
    fields = [f"sample_count -i {length}", f"channel_count -i {channels}", "sample_rate -i 8000"]
    fields += [f"sample_n_bytes -i {2 if coding.startswith('pcm') else 1}", f"sample_byte_format -s2 {order}"]
    fields += [f"sample_coding -s{len(coding)} {coding}"]
    fields += [f"sample_checksum -i {checksum % 2**16}"] if checksum is not None else []
    return "\n".join(["NIST_1A", f"{header_size:7}", *fields, "end_head\n"]).encode().ljust(header_size) + content


def random_blocks(seed, channels):
    """With an offset and changing shifts, since the running mean must survive a change of shift."""
    rng = np.random.default_rng(seed)
    blocks = []
    for size in [SIZE] * 12 + [7]:
        for _ in range(channels):
            command = int(rng.choice([0, 0, 0, 1, 2, 3, 7, 8]))
            values = rng.integers(-300, 100, size) * (command != 8)
            blocks.append((command, int(rng.integers(4)), values.tolist()))
    rows = [[v << shift for _, shift, values in blocks[c::channels] for v in values] for c in range(channels)]
    return blocks, np.array(rows).T


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 999), st.integers(1, 2), st.sampled_from(["1.09", "2.00"]), st.sampled_from([0, 4]))
def test_shorten_is_exact(tmp_path, seed, channels, version, averaged):
    blocks, pcm = random_blocks(seed, channels)
    code = shorten(blocks, channels, int(version[0]), averaged=averaged)
    (tmp_path / "a").write_bytes(sphere(code, len(pcm), channels, f"pcm,embedded-shorten-v{version}", pcm.sum()))
    np.testing.assert_equal(read_audio(tmp_path / "a").samples * 32768, pcm.squeeze())


@pytest.mark.parametrize("version", [1, 2])
def test_ffmpeg_reads_the_same_from_the_tests_encoder(version):
    blocks, pcm = random_blocks(version, 1)
    soundfile.write(wav := io.BytesIO(), np.zeros(0), 8000, format="WAV")
    with av.open(io.BytesIO(shorten(blocks, version=version, verbatim=wav.getvalue())), format="shn") as container:
        decoded = np.concatenate([frame.to_ndarray()[0] for frame in container.decode(audio=0)])
    np.testing.assert_equal(decoded, pcm[:, 0])


def test_mu_law_ranks():
    assert mu_law_bytes(0, signed_zero=False)[126:130] == [125, 126, 255, 254]
    assert mu_law_bytes(0, signed_zero=True)[126:130] == [126, 127, 255, 254]
    assert mu_law_bytes(5, signed_zero=False)[124:133] == [77, 83, 91, 103, 255, 231, 219, 211, 205]
    assert mu_law_bytes(10, signed_zero=False)[124:133] == [0, 7, 15, 31, 255, 159, 143, 135, 254]


@pytest.mark.parametrize(("kind", "expected"), [(0, [255, 254, 126, 127, 253, 125]), (8, [255, 254, 127, 0, 253, 127])])
def test_shortened_mu_law(tmp_path, kind, expected):
    code = shorten([(1, 0, [0, 1, -1, -128]), (0, 1, [1, -1])], kind=kind)
    (tmp_path / "a").write_bytes(sphere(code, 6, 1, "ulaw,embedded-shorten-v2.00", sum(expected)))
    plain = soundfile.read(io.BytesIO(bytes(expected)), format="RAW", subtype="ULAW", samplerate=8000, channels=1)
    np.testing.assert_equal(tuple(read_audio(tmp_path / "a")), plain)


@pytest.mark.parametrize(("order", "kind"), [("01", "<i2"), ("10", ">i2")])
def test_the_checksum_is_checked(tmp_path, caplog, order, kind):
    blocks, pcm = random_blocks(0, 2)
    path = tmp_path / "a.sph"
    codings = {"pcm,embedded-shorten-v2.00": shorten(blocks, 2), "pcm": pcm.astype(kind).tobytes() + bytes(8)}
    for coding, content in codings.items():
        path.write_bytes(sphere(content, len(pcm), 2, coding, pcm.sum(), order, header_size=2048))
        np.testing.assert_equal(read_audio(path, 0.01).samples * 32768, pcm[80:])
        path.write_bytes(sphere(content, len(pcm), 2, coding, pcm.sum() + 1, order))
        with pytest.raises(InputError, match="sample_checksum"):
            read_audio(path)
    assert len(AudioSource(f"cat {path} |").read_channels().samples) == len(pcm)
    assert "sample_checksum" in caplog.text


def test_another_coding_is_refused_by_name(tmp_path):
    (tmp_path / "a").write_bytes(sphere(bytes(8), 4, coding="pcm,embedded-wavpack-v1.0"))
    with pytest.raises(InputError, match=r"wavpack.*not supported"):
        read_audio(tmp_path / "a")


def test_damage_is_noticed_or_harmless(tmp_path):
    blocks, pcm = random_blocks(0, 1)
    code = shorten(blocks)
    rng = np.random.default_rng(0)
    unnoticed = 0
    for trial in range(200):
        place = int(len(code) * rng.random() ** 3)
        damaged = code[:place] + (rng.bytes(4) + code[place + 4 :] if trial % 3 else b"")
        (tmp_path / "a").write_bytes(sphere(damaged, len(pcm), 1, "pcm,embedded-shorten-v2.00", pcm.sum()))
        with contextlib.suppress(InputError):
            unnoticed += not np.array_equal(read_audio(tmp_path / "a").samples * 32768, pcm[:, 0])
    assert unnoticed == 0
