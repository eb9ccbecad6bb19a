"""Which axis of a channel array is which."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from conicast.errors import InputError
from conicast.matrices import Array

STANDARD = ("station", "user", "antenna")
NAMES = ("draw", *STANDARD)


@frozen
class Layout:
    """The role of each axis of a stored array: a name, or the one index to take along it."""

    roles: tuple[str | int, ...]
    shape: tuple[int, ...]

    def length(self, name: str) -> int:
        return self.shape[self.roles.index(name)] if name in self.roles else 1

    def arrange(self, array: Array) -> Array:
        """A view of shape (draws, stations, users, antennas)."""
        index = tuple(role if isinstance(role, int) else slice(None) for role in self.roles)
        named = [role for role in self.roles if role in NAMES]
        order = [named.index(name) for name in NAMES if name in named]
        picked = array.reshape(self.shape)[index].transpose(order)
        return picked.reshape([self.length(name) for name in NAMES])

    def stored_index(self, position: Sequence[int]) -> list[int]:
        """Where the entry at (draw, station, user, antenna) is in the stored array."""
        return [r if isinstance(r, int) else int(position[NAMES.index(r)]) for r in self.roles]


def named(axes: str | Sequence[str | int], shape: tuple[int, ...], matlab: bool) -> Layout:
    """The layout that the user states."""
    roles = tuple(map(_role, axes.replace(",", " ").split() if isinstance(axes, str) else axes))
    for name in NAMES:
        if roles.count(name) > 1:
            raise InputError(f"--axes names {name} twice")
    fitted = shape
    if len(roles) < len(shape):
        fitted = tuple(length for length in shape if length != 1)
    elif matlab:
        fitted = shape + (1,) * (len(roles) - len(shape))
    if len(roles) != len(fitted):
        raise InputError(f"--axes names {len(roles)} axes, but the channels have shape {shape}")
    for role, length in zip(roles, fitted, strict=True):
        if isinstance(role, int) and role >= length:
            raise InputError(f"--axes takes index {role}, from 0, of an axis of length {length}")
    return Layout(roles, fitted)


def evident(
    shape: tuple[int, ...], users: int, station: Array | None, matlab: bool
) -> Layout | None:
    """The layout, if the number of users and their stations leave only one reading.

    Three axes are the standard ones. Two are (user, antenna) for one station, or else what MATLAB
    leaves of (station, user, 1).
    """
    if len(shape) == 3:
        return Layout(STANDARD, shape)
    one_station = station is None or len(np.unique(station)) == 1
    size = int(np.prod(shape))
    if len(shape) < 3 and size == users and size == max(shape, default=1) and one_station:
        return Layout(("user",), (users,))
    if len(shape) < 3 and size == max(shape, default=1) and users == 1 and station is None:
        return Layout(("antenna",), (size,))
    if len(shape) == 2 and one_station and shape[0] == users != shape[1]:
        return Layout(("user", "antenna"), shape)
    if len(shape) == 2 and not one_station and shape[1] == users and matlab:
        return Layout(("station", "user"), shape)
    return None


def how_to_name(shape: tuple[int, ...], users: int, stations: int) -> str:
    """Advice on --axes. It spells them out only if the lengths leave one choice."""
    roles = ["0" if length == 1 else "antenna" for length in shape]
    for name, count in ("station", stations), ("user", users):
        if count > 1 and shape.count(count) == 1:
            roles[shape.index(count)] = name
    if roles.count("antenna") == 1 and "user" in roles:
        return f"name its axes, as in --axes {','.join(roles)}"
    return "name its axes in order with --axes, from station, user, antenna and draw"


def _role(word: str | int) -> str | int:
    text = str(word).strip().lower()
    if text.isdecimal():
        return int(text)
    if text.removesuffix("s") not in NAMES:
        raise InputError(f"--axes has {word!r}; each must be {', '.join(NAMES)} or an index")
    return text.removesuffix("s")
