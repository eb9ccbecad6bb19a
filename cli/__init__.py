"""The `conicast` command: arguments in, text and files out."""

from conicast.cli.program import main

__all__ = ["main"]
