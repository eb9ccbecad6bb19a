import numpy as np
import pytest

from conicast import Model, Variable, compile, norm, quad_form, solve, sum_squares, trace
from conicast.backend import (
    Options,
    Reformulation,
    dualize,
    embed_complex,
    flatten_matrices,
    flatten_vectors,
    linearize_objective,
    standard_form,
)
from conicast.backends import clarabel
from conicast.testing import ScriptedBackend

X, Y = Variable("X", 3, psd=True, complex=True), Variable("Y", 3, psd=True)
w, x, p = Variable("w", 2, complex=True), Variable("x", 2), Variable("p", nonneg=True)
COST = trace(X) + trace(Y) + sum_squares(w - [3j, 4]) + x.sum() + (p + 1) ** 2
CONSTRAINTS = {
    "beam": quad_form([1, 1j, 0], X) >= 4,  # costs 2
    "entry": Y[0, 2] == -1,  # costs 2
    "ball": sum_squares(w) <= 1,  # costs (5 - 1)^2
    "disc": norm(x) <= np.sqrt(2),  # costs -2, and p = 0 costs 1
}
STEPS = {
    "vectors": [flatten_vectors],
    "matrices": [flatten_matrices],
    "objective": [linearize_objective],
    "real": [flatten_matrices, flatten_vectors, embed_complex],
    "dual": [dualize],
    "dual of the dual": [dualize, dualize],
    "standard primal": [lambda form: standard_form(form, dual=False)],
    "standard dual": [lambda form: standard_form(form, dual=True)],
}


def through(steps):
    def session(form):
        made = Reformulation(form).then(*STEPS[steps])
        return made.back(clarabel.BACKEND.open(Options())(made.form))

    return ScriptedBackend(session)


@pytest.mark.parametrize("steps", STEPS)
def test_values_and_duals_come_back(steps):
    result = solve(Model(minimize=COST, subject_to=CONSTRAINTS), through(steps))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(19, rel=1e-6)
    np.testing.assert_allclose(result["w"], [0.6j, 0.8], atol=1e-3)
    np.testing.assert_allclose(result["X"][:2, :2], [[1, -1j], [1j, 1]], atol=1e-3)
    duals = [result.dual(name) for name in ("beam", "entry", "ball")]
    np.testing.assert_allclose(duals, [0.5, -2, 4], atol=1e-3)


@pytest.mark.parametrize("steps", STEPS)
def test_certificates_and_rays_come_back(steps):
    impossible = Model(minimize=COST, subject_to=CONSTRAINTS | {"cap": trace(X) <= 1})
    assert solve(impossible, through(steps)).status == "infeasible"
    endless = Model(maximize=trace(X) + trace(Y) + x.sum(), subject_to=CONSTRAINTS)
    assert solve(endless, through(steps)).status == "unbounded"


def test_the_standard_form_is_the_side_with_fewer_scalars():
    few_rows = Model(minimize=trace(X), subject_to=[X[0, 1].real >= 1, X[1, 2].imag >= 1])
    few_scalars = Model(minimize=x.sum(), subject_to=[x[0] * np.eye(5) >> x[1] * np.ones((5, 5))])
    for model in (few_rows, few_scalars):
        assert len(standard_form(compile(model).form()).form.nonneg) == 2
