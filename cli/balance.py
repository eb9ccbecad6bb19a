"""Find the beamformers that give the worst user the best SINR within the power limits."""

from argparse import ArgumentParser, Namespace

from conicast.cli.beamforming import add_shared_arguments, run_method
from conicast.problems.multicast.methods import BALANCE, balance_sinr


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [options]"
    add_shared_arguments(parser, BALANCE)


def run(arguments: Namespace) -> int:
    return run_method(arguments, balance_sinr, BALANCE, unit="dB")
