import logging
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from roomadapt import cli
from roomadapt.base.command import use_one_thread_per_job
from roomadapt.base.policy import POLICY

use_one_thread_per_job()
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


class Printed(NamedTuple):
    out: str
    err: str


class Commands:
    """Runs `roomadapt` commands in this process."""

    def __init__(self, capture):
        self.capture = capture

    def _run(self, words):
        self.capture.readouterr()
        status = cli.run([str(word) for word in words])
        return status, Printed(*self.capture.readouterr())

    def __call__(self, *words):
        status, printed = self._run(words)
        assert status == 0, printed.err
        return printed

    def fails(self, *words):
        """The one line of error that the command must end with."""
        status, printed = self._run(words)
        assert status == 1, printed
        assert "Traceback" not in printed.err
        last_line = printed.err.splitlines()[-1]
        assert ": error: " in last_line
        return last_line


@pytest.fixture
def roomadapt(capfd):
    return Commands(capfd)


@pytest.fixture(autouse=True)
def fresh_process_state():
    yield
    POLICY.encoding, POLICY.allow_pipes = None, True
    logger = logging.getLogger("roomadapt")
    logger.handlers, logger.propagate = [], True


@pytest.fixture(scope="session")
def shared():
    """The folder of real speech, measured rooms and files written by Kaldi."""
    folder = os.environ.get("ROOMADAPT_TEST_DATA")
    if not folder or not (Path(folder) / "kaldi").is_dir():
        pytest.skip("ROOMADAPT_TEST_DATA does not name the folder of outside test data")
    return Path(folder).resolve()
