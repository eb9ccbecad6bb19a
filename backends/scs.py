"""SCS: a first-order method for every kind of cone, Hermitian ones included."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from conicast.backend import FEATURES, Answer, Backend, Cone, ConicForm, Options, Session, Stop
from conicast.backends.footprint import Footprint, too_large
from conicast.backends.slack_form import SlackForm, solve_standard
from conicast.errors import BackendError
from conicast.matrices import Array

# SCS calls whatever it holds at a limit "inaccurate": solved, infeasible or unbounded.
STOPS: dict[int, Stop] = {
    1: "solved",
    -1: "unbounded",
    -2: "infeasible",
    **dict.fromkeys((2, -6, -7), "limit"),
}
INTERRUPTED = -5


class Scs(Backend):
    name = "scs"
    summary = "SCS: a first-order method for every cone, with cheap but many iterations"
    features = FEATURES
    priority = 50

    def missing(self) -> str | None:
        return None if find_spec("scs") else "pip install scs"

    def declines(self, form: ConicForm) -> str | None:
        size = Footprint.of(form)
        return too_large(sum(500 * order**2 for order in size.orders) + 100 * size.entries)

    def open(self, options: Options) -> Session:
        solve = partial(_solve, _settings(options))
        return partial(solve_standard, solve, complex=True, dual=options.native.get("dualize"))


def _settings(options: Options) -> dict[str, Any]:
    accuracy = options.tolerance * 1e-3
    settings: dict[str, Any] = {
        "verbose": options.verbose,
        "eps_abs": accuracy,
        "eps_rel": accuracy,
        "eps_infeas": 1e-10,
    }
    if options.time_limit is not None:
        settings["time_limit_secs"] = float(options.time_limit)
    if options.iteration_limit is not None:
        settings["max_iters"] = min(int(options.iteration_limit), 2**31 - 1)
    native = {name: value for name, value in options.native.items() if name != "dualize"}
    for name, value in native.items():
        _try_option(name, value)
    return settings | native


def _try_option(name: str, value: Any) -> None:
    """SCS lists its options nowhere, so set up the smallest problem with this one."""
    import scs
    from scipy.sparse import csc_matrix

    data = {"A": csc_matrix(np.ones((1, 1))), "b": np.ones(1), "c": np.zeros(1)}
    try:
        scs.SCS(data, {"l": 1}, **{"verbose": False, name: value})
    except (TypeError, ValueError, ImportError, OverflowError):
        raise BackendError(f"scs does not take the option {name}={value!r}") from None


def _solve(settings: dict[str, Any], form: ConicForm) -> Answer:
    import scs

    data = SlackForm.of(form, _order)
    arrays = {"P": data.P if data.P.nnz else None, "A": data.A, "b": data.b, "c": data.c}
    found = scs.SCS(arrays, _cones(form), **settings).solve()
    info = found["info"]
    if info["status_val"] == INTERRUPTED:  # SCS catches Ctrl-C itself
        raise KeyboardInterrupt
    stop = STOPS.get(info["status_val"], "stalled")
    return Answer(stop, *data.iterate(found["x"], found["y"]), info["iter"], info["status"])


def _cones(form: ConicForm) -> dict[str, Any]:
    semidefinite = [cone for cone in form.cones if cone.kind == "psd"]
    return {
        "z": int(form.rows_of("zero").sum()),
        "l": int(form.rows_of("nonneg").sum()),
        "q": [cone.size for cone in form.cones if cone.kind == "soc"],
        "s": [cone.order for cone in semidefinite if not cone.complex],
        "cs": [cone.order for cone in semidefinite if cone.complex],
    }


def _order(cone: Cone) -> Array:
    """SCS packs as we do, but puts each imaginary part straight after its real part."""
    column, row = np.triu_indices(cone.order)
    places = np.arange(len(row))
    if not cone.complex:
        return places
    return np.argsort(np.append(places, places[row != column]), kind="stable")


BACKEND = Scs()
