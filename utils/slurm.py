#!/usr/bin/env python3
"""Run a command as a Slurm job array, with the arguments of Kaldi's run.pl; use it as --cmd.

After the options come JOB=1:N, a log path and the command. Each JOB in them becomes the job's number.
--config takes the file of Kaldi's slurm.pl, or lines of --name=value. The default is conf/slurm.conf, if it exists.

Example: roomadapt slurm --mem 2G JOB=1:4 exp/log/hello.JOB.log echo JOB
"""

import argparse

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.jobs.slurm import SlurmOptions, run_array
from roomadapt.jobs.slurm_config import DEFAULT_CONFIG, SlurmConfig, read_slurm_settings

RUNS_A_COMMAND = True
CONFIG_READER = read_slurm_settings


def _further_options(config: SlurmConfig) -> list[str]:
    """Return the options that only the config file defines, such as gpu."""
    return [name for name in config.rules if not hasattr(SlurmOptions, name)]


def add_arguments(parser: Parser) -> None:
    if not parser.peek("--config") and DEFAULT_CONFIG.is_file():
        settings = [("config", str(DEFAULT_CONFIG)), *read_slurm_settings(DEFAULT_CONFIG)]
        parser.words[:0] = [f"--{flag}={value}" for flag, value in settings]
    parser.add_options(SlurmOptions)
    for name in _further_options(SlurmConfig.read(parser.peek("--config"))):
        parser.add_argument(f"--{name.replace('_', '-')}", help="as the config file describes")


def run(args: argparse.Namespace) -> None:
    config = SlurmConfig.read(args.config)
    further = {name: getattr(args, name) for name in _further_options(config)}
    run_array(args.command_line, options_from(args, SlurmOptions), config, further)


if __name__ == "__main__":
    run_as_script()
