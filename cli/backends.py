"""List the solvers that --backend can name, and say what keeps any of them from working."""

from argparse import ArgumentParser, Namespace

from attrs import asdict

from conicast import list_backends
from conicast.cli.output import print_json, print_table


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: Namespace) -> int:
    backends = list_backends()
    if arguments.json:
        print_json({"backends": [asdict(backend) for backend in backends]})
    else:
        print_table(
            [
                (each.name, "unavailable", each.problem)
                if each.problem
                else (each.name, "ready", each.summary)
                for each in backends
            ]
        )
    return 0
