import sys

import pytest

from conicast import BackendError, Model, Variable, list_backends, norm, solve, sum_squares, trace

x, X = Variable("x", 2), Variable("X", 2, psd=True)
LP = Model(minimize=x.sum(), subject_to=[x >= 1])
QP = Model(minimize=sum_squares(x), subject_to=[x >= 1])
SOCP = Model(minimize=x.sum(), subject_to={"ball": norm(x) <= 1})
SDP = Model(minimize=trace(X), subject_to={"corner": X[0, 1] >= 1})


@pytest.mark.parametrize("extras", [True, False])
def test_the_default_follows_the_model_and_not_the_extras(extras, monkeypatch):
    for name in () if extras else ("clarabel", "scs"):
        monkeypatch.setitem(sys.modules, name, None)
    chosen = [solve(model).backend for model in (LP, QP, SDP, SOCP)]
    assert chosen == ["highs", "lowrank", "lowrank", "picos"]


def test_the_environment_sets_the_default_and_an_argument_overrides_it(monkeypatch):
    monkeypatch.setenv("CONICAST_BACKEND", "scs")
    assert (solve(LP).backend, solve(LP, "highs").backend) == ("scs", "highs")


def test_a_backend_from_the_environment_is_never_replaced_in_silence(monkeypatch):
    monkeypatch.setenv("CONICAST_BACKEND", "highs")
    with pytest.raises(BackendError) as refusal:
        solve(SOCP)
    assert str(refusal.value) == (
        "highs cannot solve this model: 'ball' needs a second-order cone. "
        "These can: picos, clarabel, scs."
    )


def test_an_unknown_name_is_answered_with_the_known_ones(monkeypatch):
    with pytest.raises(BackendError, match=r"no backend 'mosek'.*highs, lowrank"):
        solve(LP, "mosek")
    with pytest.raises(BackendError, match="a name or a Backend"):
        solve(LP, ["highs"])
    monkeypatch.setenv("CONICAST_BACKEND", "mosek")
    with pytest.raises(BackendError, match="CONICAST_BACKEND is 'mosek'"):
        solve(LP)


@pytest.mark.parametrize("name", ["clarabel", "scs"])
def test_a_missing_extra_names_the_command_that_installs_it(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(BackendError, match=f"pip install {name}$"):
        solve(LP, name)
    assert [info.name for info in list_backends() if info.problem] == [name]
