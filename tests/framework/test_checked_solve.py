import numpy as np
import pytest
from attrs import evolve

from conicast import Model, NoValueError, Variable, solve
from conicast.backend import Answer, Options, Point
from conicast.backends import highs
from conicast.testing import ScriptedBackend

x = Variable("x", 2, nonneg=True)
MODEL = Model(minimize=x @ [1, 2], subject_to={"demand": x.sum() >= 3})


def honest(form):
    return highs.BACKEND.open(Options())(form)


def rough(form, stop="solved"):
    answer = honest(form)
    return evolve(answer, stop=stop, point=Point(answer.point.scalars * 1.0001))


def test_a_crash_inside_a_solver_is_a_failed_result():
    result = solve(MODEL, ScriptedBackend(ZeroDivisionError("too tight")))
    assert (result.status, result.stop) == ("failed", "error")
    with pytest.raises(NoValueError, match="ZeroDivisionError: too tight"):
        result["x"]


def test_an_interrupt_is_not_swallowed():
    with pytest.raises(KeyboardInterrupt):
        solve(MODEL, ScriptedBackend(KeyboardInterrupt()))


def test_a_rough_answer_gets_a_second_run():
    backend = ScriptedBackend(rough, honest)
    assert solve(MODEL, backend).objective == pytest.approx(3, rel=1e-9)
    assert len(backend.forms) == 2


def test_a_failed_second_run_does_not_lose_the_first():
    result = solve(MODEL, ScriptedBackend(rough, Answer("error")))
    assert result.status == "inaccurate"
    assert result.bound - 1e-9 <= 3 < result.objective


def test_a_limit_is_not_spent_twice():
    backend = ScriptedBackend(lambda form: rough(form, "limit"), honest)
    assert solve(MODEL, backend).status == "inaccurate"
    assert len(backend.forms) == 1


def test_a_blurred_certificate_is_sought_again_without_the_objective():
    impossible = evolve(MODEL, subject_to={"demand": x.sum() >= 3, "supply": x <= 1})
    backend = ScriptedBackend(Answer("infeasible", duals=np.zeros(3)), honest)
    result = solve(impossible, backend)
    assert not backend.forms[1].linear[-1].any()
    demand, supply = result.certificate("demand"), result.certificate("supply")
    assert (supply >= demand - 1e-12).all()
    assert supply.sum() - 3 * demand == pytest.approx(-1)


def test_a_model_without_variables_needs_no_solver():
    backend = ScriptedBackend(RuntimeError())
    assert solve(Model(minimize=4.0), backend).objective == 4
    assert not backend.forms


def test_an_optimum_at_the_origin_is_recognised():
    free = Variable("free", 2)
    for model in (
        Model(minimize=(free**2).sum(), subject_to=[free.sum() <= 1]),
        Model(minimize=(x + x**2).sum(), subject_to=[x <= 1]),
    ):
        result = solve(model, "lowrank")
        assert (result.status, result.objective) == ("optimal", 0.0)


@pytest.mark.parametrize("slope", [-1e-17, -1e-10, 1e-17])
def test_a_nearly_cancelled_slope_does_not_set_the_size_of_a_squared_scalar(slope):
    leak = Variable("leak", nonneg=True)
    model = Model(minimize=x.sum() + leak**2 + slope * leak, subject_to=[x >= 1, leak >= x[0]])
    assert solve(model, "lowrank").objective == pytest.approx(3.0)
