"""Against a server of the test's own, on loopback."""

import hashlib
import http.server
import io
import socket
import threading
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest

from roomadapt.base.errors import InputError
from roomadapt.corpora import download
from roomadapt.corpora.download import DATA_SETS, DataSet

CONTENT = np.random.default_rng(0).bytes(60_000)
DIGEST = hashlib.sha256(f"a.wav {hashlib.sha256(CONTENT).hexdigest()}\n".encode()).hexdigest()


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "CHUNK", 1000)
    state = SimpleNamespace(archive=zipped({"top/a.wav": CONTENT}), limit=None, ranges=True, starts=[])

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(self.headers.get("Range", "bytes=0-")[6:-1]) * state.ranges
            state.starts.append(start)
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(state.archive) - start))
            self.end_headers()
            self.wfile.write(state.archive[start:][: state.limit])

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        state.data_set = DataSet("set", f"http://127.0.0.1:{server.server_port}/set.zip", ("*.wav",), DIGEST)
        yield state
        server.shutdown()


def test_a_broken_transfer_resumes_and_a_finished_one_is_not_repeated(site, tmp_path):
    site.limit = 10_000
    with pytest.raises(InputError, match="run this again to resume"):
        download.download(site.data_set, tmp_path / "set")
    for _ in range(2):
        download.download(site.data_set, tmp_path / "set")
    assert site.starts == list(range(0, 70_000, 10_000))
    assert (tmp_path / "set/top/a.wav").read_bytes() == CONTENT


def test_a_server_without_ranges_starts_over(site, tmp_path):
    site.ranges = False
    (tmp_path / "set.zip.part").write_bytes(b"stale")
    download.download(site.data_set, tmp_path / "set")
    assert (tmp_path / "set/top/a.wav").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("archive", "cause"),
    [(zipped({"top/a.wav": b"other"}), "checksum"), (zipped({"../out.wav": b""}), "leaves"), (b"<html>", "damaged")],
    ids=["content", "path", "junk"],
)
def test_a_bad_archive_leaves_nothing(site, tmp_path, archive, cause):
    site.archive = archive
    with pytest.raises(InputError, match=cause):
        download.download(site.data_set, tmp_path / "set")
    assert [path.name for path in tmp_path.iterdir()] == ["set.zip"]


def test_offline_it_says_what_to_fetch_and_then_uses_that(roomadapt, site, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/fsdd.zip"
        words = (
            "download",
            "--url",
            url,
            "--sha256",
            hashlib.sha256(site.archive).hexdigest(),
            "fsdd",
            tmp_path / "fsdd",
        )
        message = roomadapt.fails(*words)
        assert url in message and f"put it at {tmp_path}/fsdd.zip" in message
        (tmp_path / "fsdd.zip").write_bytes(site.archive)
        roomadapt(*words)
    assert (tmp_path / "fsdd/top/a.wav").exists()


@pytest.mark.parametrize("name", ["fsdd", "an4", "air"])
def test_the_checksums_are_those_of_the_real_sets(shared, name):
    assert DATA_SETS[name].is_in(shared / "data" / name)
