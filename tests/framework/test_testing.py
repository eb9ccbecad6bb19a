"""The conformance suite fails backends that deserve it."""

import os

import pytest
from attrs import evolve

from conicast import InputError, testing
from conicast.backend import Options
from conicast.backends import clarabel


def spoilt(change):
    session = clarabel.BACKEND.open(Options())
    return testing.ScriptedBackend(lambda form: change(session(form)))


def noisy(answer):
    os.write(1, b"iteration 1\n")
    return answer


@pytest.mark.parametrize(
    ("name", "change", "complaint"),
    [
        ("lp-optimum", lambda answer: evolve(answer, duals=-answer.duals), "in place of optimal"),
        ("sdp-infeasible", lambda answer: evolve(answer, duals=None), "no certificate"),
        ("socp-unbounded", lambda answer: evolve(answer, point=None), "no ray"),
        ("silence", noisy, "printed b'iteration 1"),
        ("time_limit", lambda answer: answer, "stopped as 'solved'"),
        ("iteration_limit", lambda answer: answer, "stopped as 'solved'"),
        ("unknown_option", lambda answer: answer, "ignored an unknown option"),
    ],
)
def test_a_fault_is_caught(name, change, complaint):
    with pytest.raises(AssertionError, match=complaint):
        testing.check(spoilt(change), name)


def test_a_session_that_keeps_its_first_answer_is_caught():
    answers = []
    stale = spoilt(lambda answer: answers.append(answer) or answers[0])
    with pytest.raises(LookupError, match="status is 'failed'"):
        testing.check(stale, "lp-sensitivity")


def test_an_unknown_check_is_refused():
    with pytest.raises(InputError, match="no check 'lp'"):
        testing.check("highs", "lp")
