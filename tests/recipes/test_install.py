"""The wheel, in a new environment outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_wheel_trains_adapts_and_decodes_where_it_cannot_write(toy, tmp_path):
    source, venv = tmp_path / "source", tmp_path / "venv"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "egs", "build", "*.egg-info", "__pycache__"))
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--wheel", source], check=True, capture_output=True
    )
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    install = [sys.executable, "-m", "pip", "--python", venv / "bin/python", "install", "--no-deps", "--no-index"]
    subprocess.run([*install, *source.glob("dist/*.whl")], check=True, capture_output=True)
    shutil.rmtree(source)
    (site,) = venv.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    for folder in {path.parent for path in (site / "roomadapt").rglob("*.py")}:  # unlike a mode, this stops root too
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "__pycache__").touch()

    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    for words in (
        ("train-gmm", "--num-gaussians", "80", "--num-iters", "8", toy.train, toy.lang, "model"),
        ("mkgraph", toy.lang, "model", "model/graph"),
        ("adapt", toy.room_adapt, toy.lang, "model", "room"),
        ("decode", "model/graph", toy.room_test, "room/decode"),
    ):
        subprocess.run([venv / "bin/roomadapt", *words], check=True, cwd=tmp_path, env=environment)
    assert (tmp_path / "room/adaptation.json").read_bytes() == (toy.adapted / "adaptation.json").read_bytes()
    assert (tmp_path / "room/decode/wer").exists() and list(tmp_path.rglob("numba/**/*.nbc"))
