"""What every reader makes of a file: named variables that are read only when asked for."""

from collections.abc import Callable, Mapping
from math import prod

from attrs import frozen

from conicast.errors import InputError
from conicast.matrices import Array

MAX_ENTRIES = 2**27
MAX_BYTES = 2**31


@frozen
class Entry:
    """A variable as its header describes it. Only a MATLAB struct has `fields`."""

    name: str
    shape: tuple[int, ...] | None  # None if it takes reading to tell
    load: Callable[[], Array]
    size_bytes: int = 0
    fields: Callable[[], Mapping[str, "Entry"]] | None = None

    def check_size(self) -> None:
        require_readable(self.name, self.shape or (), self.size_bytes)

    def read(self) -> Array:
        self.check_size()
        return self.load()


@frozen
class Contents:
    """The variables of a file."""

    entries: Mapping[str, Entry]
    matlab: bool = False  # arrays have lost their trailing axes of length 1
    axes: str | None = None  # of H, if the format itself names them


def in_memory(name: str, array: Array) -> Entry:
    return Entry(name, array.shape, lambda: array)


def require_readable(name: str, shape: tuple[int, ...], size_bytes: int) -> None:
    if prod(shape) > MAX_ENTRIES or size_bytes > MAX_BYTES:
        raise InputError(
            f"{name}, of shape {shape}, is too large: the limit for one variable is "
            f"{MAX_ENTRIES:,} entries and {MAX_BYTES >> 30} GiB"
        )


def unreadable(name: str, what: str) -> InputError:
    return InputError(
        f"{name} is a MATLAB {what}, which cannot be read; save it with double() or cellstr()"
    )
