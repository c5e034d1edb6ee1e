import sys

from roomadapt.jobs import logged


def once(tmp_path, code):
    return (
        "once",
        "--stamps",
        tmp_path / "stamps",
        "--logs",
        tmp_path / "log",
        sys.executable,
        "-c",
        code,
        tmp_path / "out",
    )


def test_a_logged_step_prints_one_line(roomadapt, tmp_path):
    words = once(tmp_path, r"print('pass\n' * 50 + 'decode: warning: a\ndecode: %WER 12.50 [ 1 / 8 ]')")
    printed = roomadapt(*words)
    assert printed.err == ""
    assert printed.out.count("\n") == 1
    assert printed.out.split()[1] == "out"
    assert printed.out.endswith("%WER 12.50  (1 warning in its log)\n")
    (log,) = (tmp_path / "log").iterdir()
    assert log.read_text().splitlines().count("pass") == 50
    assert roomadapt(*words).out.endswith("up to date\n")


def test_a_failure_gives_its_cause_and_names_its_log(tmp_path, capfd):
    step = logged.LoggedStep([sys.executable, "-c", "print('pass'); exit('x: error: no')", "out"], tmp_path)
    assert step.run() == 1
    assert capfd.readouterr().err.splitlines()[1:] == ["x: error: no", f"The log is {step.log}"]


def test_a_long_step_shows_its_progress(roomadapt, tmp_path, monkeypatch):
    monkeypatch.setattr(logged, "FIRST_NOTICE", 0)
    printed = roomadapt(*once(tmp_path, "import time; print('3 of 9', flush=True); time.sleep(1.5)"))
    assert printed.err.endswith("3 of 9\n")
