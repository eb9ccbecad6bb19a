"""Clarabel: a sparse interior-point method for every kind of cone."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from conicast.backend import FEATURES, Answer, Backend, Cone, ConicForm, Options, Session, Stop
from conicast.backends.footprint import Footprint, too_large
from conicast.backends.slack_form import SlackForm, solve_standard
from conicast.errors import BackendError
from conicast.matrices import Array

STOPS: dict[str, Stop] = {
    "Solved": "solved",
    "AlmostSolved": "stalled",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "MaxIterations": "limit",
    "MaxTime": "limit",
}


class Clarabel(Backend):
    name = "clarabel"
    summary = "Clarabel: a sparse interior-point method for every cone"
    features = FEATURES
    priority = 40

    def missing(self) -> str | None:
        return None if find_spec("clarabel") else "pip install clarabel"

    def declines(self, form: ConicForm) -> str | None:
        size = Footprint.of(form)  # each semidefinite cone is a dense block of the Newton system
        return too_large(sum(16 * order**4 for order in size.orders) + 200 * size.entries)

    def open(self, options: Options) -> Session:
        solve = partial(_solve, _settings(options))
        return partial(solve_standard, solve, complex=False, dual=options.native.get("dualize"))


def _settings(options: Options) -> Any:
    import clarabel

    accuracy = options.tolerance * 1e-3
    chosen: dict[str, Any] = {
        "verbose": options.verbose,
        "chordal_decomposition_enable": False,  # it can report a wrong optimum as solved
        "equilibrate_enable": False,  # the form is scaled already, and this costs it accuracy
        "max_threads": 1,
        **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy),
        **dict.fromkeys(("tol_infeas_abs", "tol_infeas_rel"), 1e-10),
    }
    if options.time_limit is not None:
        chosen["time_limit"] = options.time_limit
    if options.iteration_limit is not None:
        chosen["max_iter"] = min(int(options.iteration_limit), 2**31 - 1)
    settings = clarabel.DefaultSettings()
    for name, value in (chosen | dict(options.native)).items():
        try:
            if name != "dualize":
                setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError):
            raise BackendError(f"clarabel does not take the option {name}={value!r}") from None
    return settings


def _solve(settings: Any, form: ConicForm) -> Answer:
    import clarabel

    data = SlackForm.of(form, _order)
    cones = [_cone(cone) for cone in form.cones]
    found = clarabel.DefaultSolver(data.P, data.c, data.A, data.b, cones, settings).solve()
    status = str(found.status)
    stop = STOPS.get(status, "stalled")
    return Answer(stop, *data.iterate(found.x, found.z), found.iterations, status)


def _cone(cone: Cone) -> Any:
    import clarabel

    if cone.kind == "psd":
        return clarabel.PSDTriangleConeT(cone.order)
    if cone.kind == "soc" and cone.size > 1:
        return clarabel.SecondOrderConeT(cone.size)
    return (clarabel.ZeroConeT if cone.kind == "zero" else clarabel.NonnegativeConeT)(cone.size)


def _order(cone: Cone) -> Array:
    """Clarabel wants the upper triangle by columns, which is the lower one by rows."""
    column, row = np.triu_indices(cone.order)
    return np.lexsort((column, row))


BACKEND = Clarabel()
