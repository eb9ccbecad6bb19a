"""Find the beamformers that give every user its target SINR with the least power."""

from argparse import ArgumentParser, Namespace
from functools import partial

from conicast.cli.beamforming import add_shared_arguments, run_method
from conicast.problems.multicast.methods import MINIMIZE, minimize_power


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [options]"
    parser.add_argument(
        "--admit", action="store_true", help="if not all users can be served, serve the most"
    )
    add_shared_arguments(parser, MINIMIZE)


def run(arguments: Namespace) -> int:
    solve = partial(minimize_power, admit=arguments.admit)
    return run_method(arguments, solve, MINIMIZE, unit="W")
