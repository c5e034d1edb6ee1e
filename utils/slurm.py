#!/usr/bin/env python3
"""Run a command as a Slurm job array, with the arguments of Kaldi's run.pl; use it as --cmd.

After the options come JOB=1:N, a log path and the command. Each JOB in them becomes the job's number.

Example: roomadapt slurm --config conf/slurm.conf JOB=1:4 exp/log/hello.JOB.log echo JOB
"""

import argparse

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.base.slurm import SlurmOptions, run_array

RUNS_A_COMMAND = True


def add_arguments(parser: Parser) -> None:
    parser.add_options(SlurmOptions)


def run(args: argparse.Namespace) -> None:
    run_array(args.command_line, options_from(args, SlurmOptions))


if __name__ == "__main__":
    run_as_script()
