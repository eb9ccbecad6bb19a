import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conicast import InputError, Model, ModelError, NoValueError, Parameter, Variable
from conicast.decomposition import Bisection, Finding, Run, Stop, feasibility, run

thresholds = st.floats(-1e6, 1e6)


def asked(done):
    return [each.objective for each in done.history]


@given(thresholds, st.sampled_from(["below", "above"]))
def test_it_finds_its_own_bracket_on_either_side(threshold, side):
    def question(x):
        return x <= threshold if side == "below" else x >= threshold

    done = run(Bisection(holds=side), question)
    assert done.status == "converged"
    assert done.state.lower <= threshold <= done.state.upper
    assert done.state.upper - done.state.lower <= 1.01 * (1e-9 + 1e-6 * abs(threshold))
    assert question(done.objective)
    assert not question(done.bound)


def test_each_tolerance_sets_the_width():
    def width(**tolerances):
        bracket = run(Bisection(**tolerances), lambda x: x <= 1000.3).state
        return bracket.upper - bracket.lower

    assert 0.25 < width(absolute=0.5, relative=0) <= 0.5
    assert 5 < width(absolute=0, relative=0.01) <= 10
    assert width(absolute=0, relative=0) == math.ulp(1000.3)


def test_the_witness_belongs_to_the_end_that_holds():
    done = run(Bisection(), lambda x: Finding(x * x <= 2, witness=f"at {x}"))
    assert done.best == done.state.witness == f"at {done.state.lower}"


def test_a_margin_saves_most_questions_and_can_be_ignored():
    def question(x):
        return Finding(math.exp(x) <= 20, margin=20 - math.exp(x))

    quick, plain = (run(Bisection(guesses=each), question) for each in (12, 0))
    assert quick.state.lower <= math.log(20) <= quick.state.upper
    assert quick.rounds < 0.7 * plain.rounds
    assert asked(plain) == asked(run(Bisection(), lambda x: math.exp(x) <= 20))


def test_a_good_estimate_closes_the_bracket_from_both_sides():
    done = run(Bisection(), lambda x: Finding(x <= 77.7, estimate=77.7))
    assert (done.status, done.rounds) == ("converged", 3)


@pytest.mark.parametrize(
    "hint",
    [
        lambda x: {"estimate": x + 1e-5},
        lambda x: {"estimate": math.nan},
        lambda x: {"estimate": -x},
        lambda x: {"margin": (0.3 - x) ** 9},
        lambda x: {"margin": 1.0},
        lambda x: {"margin": math.inf},
    ],
)
def test_bad_hints_cost_a_bounded_number_of_questions(hint):
    plain = run(Bisection(), lambda x: x <= 0.3)
    done = run(Bisection(), lambda x: Finding(x <= 0.3, **hint(x)))
    assert done.status == "converged"
    assert done.state.lower <= 0.3 <= done.state.upper
    assert done.rounds <= plain.rounds + 12


def test_what_an_answer_proves_elsewhere_moves_the_bracket():
    done = run(Bisection(absolute=0.1), lambda x: Finding(True, "w", holds_at=5.0, fails_at=5.05))
    assert (done.rounds, done.state.lower, done.state.upper, done.best) == (1, 5.0, 5.05, "w")


@settings(max_examples=200)
@given(thresholds, st.floats(0, 0.9), st.integers(0, 2**32), st.booleans())
def test_with_failures_the_threshold_stays_inside(threshold, rate, seed, margins):
    rng, proved = np.random.default_rng(seed), {-math.inf, math.inf}

    def question(x):
        if rng.random() < rate:
            return None
        proved.add(x)
        return Finding(x <= threshold, margin=np.cbrt(threshold - x) if margins else None)

    done = Run(Bisection(), question)
    while not done.finished:
        done.step()
        assert done.state.lower <= threshold <= done.state.upper
        assert {done.state.lower, done.state.upper} <= proved
    assert done.status == "converged" or (done.status == "stalled" and rate > 0.05)


def test_a_zone_of_unknown_answers_is_narrowed_and_reported():
    def question(x):
        return Finding(None, message="too close") if abs(x - 3.3) < 0.01 else x < 3.3

    done = run(Bisection(), question)
    assert done.status == "stalled"
    assert "too close" in done.message
    assert 3.28 < done.state.lower <= 3.29
    assert 3.31 <= done.state.upper < 3.32


@pytest.mark.parametrize("known", [lambda x: x > 2, lambda x: x < -2])
def test_an_unknown_start_is_left_in_both_directions(known):
    threshold = 9.0 if known(9) else -9.0
    done = run(Bisection(), lambda x: x <= threshold if known(x) else None)
    assert done.status == "converged"
    assert done.objective == pytest.approx(threshold, rel=2e-6)


def test_nothing_is_claimed_when_nothing_is_known():
    done = run(Bisection(), lambda x: None)
    assert (done.status, done.state.lower, done.state.upper) == ("stalled", -math.inf, math.inf)
    with pytest.raises(NoValueError, match="unknown"):
        _ = done.objective


@pytest.mark.parametrize(
    ("answer", "status"), [(True, "converged"), (False, "infeasible"), (None, "stalled")]
)
def test_a_range_is_never_left(answer, status):
    done = run(Bisection(within=(2, 50)), lambda x: answer)
    assert done.status == status
    assert 2 <= min(asked(done)) <= max(asked(done)) <= 50


@pytest.mark.parametrize("answer", [True, False])
def test_a_question_that_never_turns_ends(answer):
    done = run(Bisection(), lambda x: answer)
    assert done.status == "stalled"
    assert "the same" in done.message


def test_contradictory_proofs_are_reported():
    done = run(Bisection(), lambda x: Finding(True, fails_at=x - 1))
    assert done.status == "failed"
    assert "not monotone" in done.message


def test_the_driver_limits_resumes_and_counts_messages():
    def question(x):
        return Finding(x <= 0.3, scalars=5)

    done = run(Bisection(), question, rounds=4)
    assert (done.status, done.scalars) == ("limit", 20)
    assert asked(done.advance()) == asked(run(Bisection(), question))


def test_a_question_can_end_the_run():
    def question(x):
        if x > 2:
            raise Stop("limit", "out of budget")
        return True

    done = run(Bisection(), question)
    assert (done.status, done.objective) == ("limit", 1.0)


@pytest.fixture
def ramp():
    """Feasible up to t = 4, with the optimum t / 2."""
    x, t = Variable("x"), Parameter("t")
    return Model(minimize=x, subject_to=[2 * x >= t, x <= 2])


def test_a_model_is_a_question(ramp):
    done = run(Bisection(start=0.3, absolute=1e-4), feasibility(ramp, "t"))
    assert done.objective == pytest.approx(4, abs=2e-4)
    assert done.best["x"] == pytest.approx(done.objective / 2)


def test_a_limit_on_the_objective_gives_a_margin(ramp):
    done = run(Bisection(start=0.3), feasibility(ramp, ramp.parameters["t"], objective=1.2345))
    assert done.state.lower <= 2.469 <= done.state.upper
    assert (done.status, done.rounds) == ("converged", 4)


def test_misuse_is_refused(ramp):
    with pytest.raises(ModelError, match="no parameter 's'"):
        feasibility(ramp, "s")
    with pytest.raises(InputError, match="feasibility"):
        run(Bisection(), ramp)
    with pytest.raises(InputError, match="must answer"):
        run(Bisection(), lambda x: x - 0.5)


@pytest.mark.parametrize(
    "setting",
    [{"start": math.nan}, {"stride": 0}, {"holds": "left"}, {"within": (1, 1)}, {"relative": 1}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        Bisection(**setting)


def test_the_example_finds_a_rate_that_its_witness_proves():
    example = runpy.run_path(Path(__file__).parents[2] / "docs/examples/generalized_eigenvalue.py")
    search, proved = example["search"], np.linalg.eigvals(example["pencils"]).real.min()
    assert search.status == "converged"
    assert search.state.lower - 1e-5 <= proved <= search.state.upper
    assert proved <= -np.linalg.eigvals(example["SYSTEMS"]).real.max()
