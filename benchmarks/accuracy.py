#!/usr/bin/env python3
"""Word error rates that check the product's claims beyond its default case.

    benchmarks/accuracy.py harm|noise|pruning|hybrid TASK WORK [RIRS | NOISE]

TASK holds lexicon.txt, the data directories train and test, and one folder per room with adapt (about 40
words), adapt10 and test. Only their wav.scp, text and utt2spk are read. WORK keeps features and models.

    harm      adapting to dry speech, and to the mild room RIRS, against not adapting
    noise     delayed against wpe then fmllr, with the recording NOISE at 15 dB in each room
    pruning   the default beam against an exact search
    hybrid    the MLP, unadapted and by each method
"""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import mean

from roomadapt.hmm.scoring import Errors


def run(*words: object) -> None:
    done = subprocess.run([sys.executable, "-m", "roomadapt", *map(str, words)], capture_output=True, check=False)
    if done.returncode:
        sys.exit(done.stderr.decode())


class Task:
    def __init__(self, source: Path, work: Path) -> None:
        self.source, self.work, self.lang = source, work, work / "lang"
        self.rooms = sorted(path.parent.name for path in source.glob("*/adapt"))
        run("prepare-lang", source / "lexicon.txt", self.lang)

    def data(self, name: str) -> Path:
        out = self.work / "data" / name.replace("/", "_")
        if not (out / "feats.scp").exists():
            out.mkdir(parents=True, exist_ok=True)
            for table in ("wav.scp", "text", "utt2spk"):
                shutil.copyfile(self.source / name / table, out / table)
            run("make-mfcc", out)
        return out

    def heard(self, data: Path, *options: object) -> Path:
        out = self.work / "heard" / data.name
        run("reverberate", *options, data, out)
        run("make-mfcc", out)
        return out

    def model(self, name: str) -> Path:
        model = self.work / name
        if not (model / "graph/HCLG.fst").exists():
            run("train-gmm", "--early-reflections", name == "early", self.data("train"), self.lang, model)
            run("mkgraph", self.lang, model, model / "graph")
        return model

    def adapt(self, model: Path, *options: object, name: str = "adapted") -> Path:
        run("adapt", *options, self.lang, model, self.work / name)
        return self.work / name

    def score(self, model: Path, source: Path, data: Path, *options: object) -> float:
        run("decode", *options, "--model", model, source / "graph", data, self.work / "scored")
        errors = Errors.from_report((self.work / "scored/wer").read_text())
        assert errors
        return errors.rate

    def by_room(self, label: str, rate: Callable[[str], float]) -> None:
        rates = {room: rate(room) for room in self.rooms}
        each = ", ".join(f"{room} {value:.1f}" for room, value in rates.items())
        print(f"{label}: {each}; mean {mean(rates.values()):.2f}", flush=True)


def harm(task: Task, rirs: Path) -> None:
    ten = task.work / "data/dry_adapt10"
    run("subset-data-dir", "--num-words", 10, task.data("train"), ten)
    run("make-mfcc", ten)
    dry = ten, task.data("test")
    mild = [
        task.heard(data, "--rirs", rirs, "--positions", at) for data, at in zip(dry, ("first", "rest"), strict=True)
    ]
    for model in map(task.model, ("clean", "early")):
        for label, (calibration, test) in (("dry", dry), ("mild room", mild)):
            before, after = (task.score(m, model, test) for m in (model, task.adapt(model, calibration)))
            print(f"{model.name}, {label}: unadapted {before:.2f}, adapted on 10 words {after:.2f}", flush=True)


def noise(task: Task, recording: Path) -> None:
    model = task.model("early")
    parts = [f"{room}/{part}" for room in task.rooms for part in ("adapt10", "test")]
    noisy = {name: task.heard(task.data(name), "--noise", recording, "--snr", 15) for name in parts}
    wpe = task.adapt(model, "--method", "wpe", name="wpe")

    def delayed(room: str) -> float:
        return task.score(task.adapt(model, noisy[f"{room}/adapt10"]), model, noisy[f"{room}/test"])

    def baseline(room: str) -> float:
        test = noisy[f"{room}/test"]
        return task.score(task.adapt(wpe, "--method", "fmllr", "--use-text", "false", test), model, test)

    task.by_room("delayed from 10 words", delayed)
    task.by_room("wpe, then fmllr on each test speaker", baseline)


def pruning(task: Task) -> None:
    model = task.model("early")
    adapted = {room: task.adapt(model, task.data(f"{room}/adapt10"), name=f"adapted_{room}") for room in task.rooms}
    task.by_room("default", lambda room: task.score(adapted[room], model, task.data(f"{room}/test")))
    exact = "--beam", 1e6, "--max-active", 10**9
    task.by_room("exact", lambda room: task.score(adapted[room], model, task.data(f"{room}/test"), *exact))


def hybrid(task: Task) -> None:
    gmm, mlp, train = task.model("clean"), task.work / "mlp", task.data("train")
    run("align", train, task.lang, gmm, task.work / "ali")
    for step, *paths in (("train-mlp", task.work / "ali", mlp), ("train-eigenrooms", mlp)):
        start = time.perf_counter()
        run(step, train, task.lang, *paths)
        print(f"{step}: {time.perf_counter() - start:.0f} s", flush=True)
    print(f"dry: {task.score(mlp, gmm, task.data('test')):.2f}")

    def adapted(method: str, speech: str) -> Callable[[str], float]:
        def rate(room: str) -> float:
            model = task.adapt(mlp, "--method", method, task.data(f"{room}/{speech}"))
            return task.score(model, gmm, task.data(f"{room}/test"))

        return rate

    task.by_room("unadapted", lambda room: task.score(mlp, gmm, task.data(f"{room}/test")))
    for method in ("eigenrooms", "lin-block", "lin-fir", "lin-full"):
        task.by_room(f"{method} from 40 words", adapted(method, "adapt"))
    if all((task.source / room / "train").is_dir() for room in task.rooms):
        task.by_room("lin-full from the training set, played in the room", adapted("lin-full", "train"))


if __name__ == "__main__":
    checks: dict[str, Callable] = {"harm": harm, "noise": noise, "pruning": pruning, "hybrid": hybrid}
    if len(sys.argv) < 4 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    source, work, *more = map(Path, sys.argv[2:])
    checks[sys.argv[1]](Task(source, work), *more)
