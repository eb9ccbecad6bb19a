"""What commands share in printing: strict JSON, aligned columns and notes."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def print_json(record: Mapping[str, Any]) -> None:
    """Print one object on one line, with null for what is not finite."""
    print(json.dumps(_plain(record), allow_nan=False))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of equal length in left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def note(message: str) -> None:
    """Print one line on standard error."""
    print("conicast:", " ".join(message.splitlines()), file=sys.stderr)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
