"""Find a network's variables in a file, under the names and in the units that people use."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from attrs import fields

from conicast.errors import InputError
from conicast.matrices import Array
from conicast.problems.multicast import validation
from conicast.problems.multicast.files.entry import Entry
from conicast.problems.multicast.methods import sinr_db_for_rate
from conicast.problems.multicast.network import Network

OTHER_UNITS = {"noise_dbm": "noise", "power_limit_dbm": "power_limit", "rate": "sinr_db"}
NAMES = (*(f.name for f in fields(Network) if f.name != "H"), "station_base", *OTHER_UNITS)
LIMITS = ("power_limit", "antenna_limit", "antenna_group_limit")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def plain(name: str) -> str:
    """A name without its case and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def find(name: str, entries: Mapping[str, Entry]) -> Entry | None:
    """The entry of this name, or else the one that differs only in case and punctuation."""
    if name in entries:
        return entries[name]
    alike = [other for other in entries if plain(other) == plain(name)]
    if len(alike) > 1:
        raise InputError(f"both {alike[0]} and {alike[1]} could be {name}; rename one")
    return entries[alike[0]] if alike else None


def channels(
    entries: Mapping[str, Entry], variable: str | None
) -> tuple[Entry, Mapping[str, Entry]]:
    """The channel array, and the variables beside it or in the structs around it."""
    if found := find(variable or "H", entries):
        if not found.fields:
            return found, {name: entry for name, entry in entries.items() if entry is not found}
        return channels({**_without(entries, found), **found.fields()}, None)
    outer, _, inner = (variable or "").partition(".")
    if inner and (struct := find(outer, entries)) and struct.fields:
        return channels({**_without(entries, struct), **struct.fields()}, inner)
    if variable is None and {"W", "status"} <= entries.keys():
        raise InputError("it holds a saved design, not a network")
    others = [name for name in entries if plain(name) not in map(plain, (*NAMES, "format_version"))]
    if variable is None and len(entries) == len(others) == 1:
        return channels(entries, others[0])
    shown = [f"{name} {entries[name].shape or ''}".strip() for name in others[:20]]
    listed = ", ".join(shown) + (", ..." if len(others) > 20 else "")
    advice = listed and f"; pick the channels with --variable from: {listed}"
    raise InputError(f"there is no variable {variable or 'H'}{advice}")


def gather(entries: Mapping[str, Entry], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Network` but H: the overrides, and then what the file has of the rest."""
    if stray := overrides.keys() - set(NAMES):
        raise InputError(f"there is no variable {min(stray)!r}; these exist: {', '.join(NAMES)}")
    given = {
        name: _looked_up(name, value, entries) if isinstance(value, str) else value
        for name, value in overrides.items()
        if value is not None
    }
    for other, name in OTHER_UNITS.items():
        if other in given and name in given:
            raise InputError(f"give {name} or {other}, not both")
    settled = {OTHER_UNITS.get(name, name) for name in given}
    if "station" in given:
        settled.add("station_base")
    stored = {
        name: value
        for name in NAMES
        if OTHER_UNITS.get(name, name) not in settled
        and (entry := find(name, entries))
        and (value := entry.read()).size  # MATLAB's [] stands for none
    }
    values = in_standard_units(stored) | in_standard_units(given)
    used = {plain(value) for value in overrides.values() if isinstance(value, str)}
    _refuse_near_misses((n for n in entries if plain(n) not in used), settled | values.keys())
    for name in LIMITS:
        if isinstance(given.get(name), float) and given[name] == np.inf:
            del values[name]
            if name == "antenna_group_limit":
                values.pop("antenna_group", None)
    return values


def in_standard_units(values: Mapping[str, Any]) -> dict[str, Any]:
    """Watts for dBm, and SINR targets for rates."""
    converted = {name: value for name, value in values.items() if name not in OTHER_UNITS}
    for other, name in OTHER_UNITS.items():
        if other in values:
            value = _converted(other, values[other])
            if name in values and not _agree(validation.real(name, values[name]), value):
                raise InputError(f"{name} and {other} disagree; settle it with {flag(name)}")
            converted.setdefault(name, value)
    return converted


def resembled(name: str) -> str | None:
    """The variable that a name is, or is probably a slip for."""
    from difflib import get_close_matches

    known, word = {plain(each): each for each in NAMES}, plain(name)
    if "height" in word:  # one letter from "weight", and common in a workspace
        return None
    close = get_close_matches(word, known, n=1, cutoff=0.85)
    close += [plain(each) for each in (*LIMITS, "noise") if word.startswith(plain(each))]
    return known[close[0]] if close else None


def _looked_up(name: str, source: str, entries: Mapping[str, Entry]) -> Array | str:
    """The value of `name`, which the file calls `source`; `s.x` is a field of a struct."""
    outer, _, inner = source.partition(".")
    if entry := find(source, entries):
        return entry.read()
    if inner and (struct := find(outer, entries)) and struct.fields:
        return _looked_up(name, inner, struct.fields())
    if name == "group":
        return source  # the label of a lone user
    raise InputError(f"{name} is {source!r}, which is not a number or a variable of the file")


def _without(entries: Mapping[str, Entry], struct: Entry) -> dict[str, Entry]:
    return {name: entry for name, entry in entries.items() if entry is not struct}


def _converted(name: str, value: Any) -> Array:
    numbers = validation.real(name, value)
    if name == "rate":
        return np.asarray(sinr_db_for_rate(numbers.ravel(), numbers.size)).reshape(numbers.shape)
    return np.asarray(10 ** (numbers / 10 - 3))


def _agree(first: Array, second: Array) -> bool:
    comparable = first.size == second.size or 1 in (first.size, second.size)
    return comparable and np.allclose(first.ravel(), second.ravel(), rtol=1e-6, atol=0)


def _refuse_near_misses(names: Iterable[str], settled: set[str]) -> None:
    """Stop at a name such as `power_limits`, rather than solve without the limit.

    Stations and targets are exempt: where they are needed, their absence is an error of its own.
    """
    known = set(map(plain, NAMES))
    for name in names:
        meant = None if plain(name) in known else resembled(name)
        if meant and OTHER_UNITS.get(meant, meant) not in {*settled, "station", "sinr_db"}:
            none = " (inf for no limit)" if meant in LIMITS else ""
            unit = " in watts" if meant in (*LIMITS, "noise") else ""
            raise InputError(
                f"{name} is not a variable of a network, but looks like {meant}; if it is "
                f"that{unit}, say {flag(meant)} {name}, and if not give {flag(meant)} a value{none}"
            )
