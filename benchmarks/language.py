#!/usr/bin/env python3
"""Measure what it costs to say what may be said, and to refuse what is too large.

    benchmarks/language.py ARPA LEXICON MODEL WORK

MODEL is any model over the lexicon's phones. Every figure is of a whole process.
"""

import os
import subprocess
import sys
from pathlib import Path

TOO_LARGE = {
    "a lexicon line of three million phones": "a" + " A" * 3_000_000,
    "a recursive grammar": "public <s> = a [<s>];",
    "a grammar of 2^40 words": "<r0> = a;" + "".join(f"public <r{n + 1}> = <r{n}> <r{n}>;" for n in range(40)),
    "a grammar of 2^30 deterministic states": "public <s> = (a | b)* a" + " (a | b)" * 30 + ";",
}


def measure(what: str, *words: object, status: int = 0) -> None:
    """This process imports nothing large, since a child's peak memory counts what it inherits."""
    with subprocess.Popen([sys.executable, "-m", "roomadapt", *map(str, words)], stderr=subprocess.PIPE) as child:
        printed = child.stderr and child.stderr.read()
        _, ended, usage = os.wait4(child.pid, 0)
    if os.waitstatus_to_exitcode(ended) != status:
        sys.exit(f"{what}: {printed!r}")
    print(f"{what:54} {usage.ru_utime + usage.ru_stime:6.1f} s of CPU {usage.ru_maxrss / 1024:6.0f} MB", flush=True)


def main(arpa: Path, lexicon: Path, model: Path, work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    text, lang = work / "text", work / "lang"
    measure("prepare-lang --arpa", "prepare-lang", "--arpa", arpa, "--oov", "<unk>", lexicon, lang)
    measure("mkgraph with it", "mkgraph", lang, model, work / "graph")
    text.write_text("Lights on\nLights off\nOpen the door\n")
    measure("mkgraph --grammar, three phrases from cmudict", "mkgraph", "--grammar", text, model, work / "phrases")
    for what, content in TOO_LARGE.items():
        text.write_text(content)
        given = ("--grammar", text) if "grammar" in what else (text,)
        measure(f"refusing {what}", "prepare-lang", *given, work / "refused", status=1)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
