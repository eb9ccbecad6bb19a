"""Help for targets that cannot be met."""

import itertools

import numpy as np
import pytest

from conicast import relax, solve
from conicast.problems.multicast import Network, minimize_power, power_model, rayleigh_network


def feasible(network, users=slice(None)):
    subset = network.subset(np.arange(network.user_count)[users])
    return solve(relax(power_model(subset))).status == "optimal"


def test_twins_in_different_groups_conflict_until_their_targets_reach_0_db():
    H = np.array([[[1, 0, 0], [0, 1, 1j], [0, 0, 1], [0, 1, 1j]]])
    design = minimize_power(Network(H, group=[0, 1, 2, 3], noise=1), sinr_db=3)
    assert (design.status, design.conflict) == ("infeasible", (1, 3))
    assert design.backoff_db == pytest.approx(3, abs=0.011)
    assert "users 1, 3" in design.message


def test_the_back_off_under_a_power_limit_has_a_closed_form():
    network = Network([[[1, 1j]]], group=[0], noise=0.1, power_limit=5)
    design = minimize_power(network, sinr_db=27)
    assert design.conflict == (0,)
    assert 0 <= design.backoff_db - (27 - 20) <= 0.011


@pytest.mark.parametrize("seed", range(3))
def test_no_user_of_a_conflict_can_be_spared(seed):
    network = rayleigh_network(2, 4, 8, 3, seed=seed).replace(sinr_db=10)
    conflict = list(minimize_power(network).conflict)
    assert not feasible(network, conflict)
    assert all(
        feasible(network, list(rest))
        for rest in itertools.combinations(conflict, len(conflict) - 1)
    )


@pytest.mark.parametrize("seed", range(3))
def test_admission_is_within_one_user_of_the_best(seed):
    network = rayleigh_network(2, 4, 7, 2, seed=seed).replace(sinr_db=6, power_limit=20)
    design = minimize_power(network, admit=True)
    served = np.delete(np.arange(7), design.left_out)
    assert (design.status, design.bound, design.beamformers.shape) == ("feasible", None, (4, 2))
    assert (10 * np.log10(network.sinr(design.beamformers)[served]) >= 6 - 1e-6).all()
    assert design.station_power.max() <= 20 * (1 + 1e-9)
    larger = itertools.combinations(range(7), len(served) + 2)
    assert not any(feasible(network, list(users)) for users in larger)


def test_a_user_without_a_channel_is_named_and_left_out():
    network = rayleigh_network(2, 4, 4, 6)
    H = network.H.copy()
    H[1, 2] = 0
    refused = minimize_power(network.replace(H=H), 0)
    assert (refused.status, refused.conflict) == ("infeasible", (2,))
    assert "all zero for user 2" in refused.message
    admitted = minimize_power(network.replace(H=H), 0, admit=True)
    assert admitted.left_out == (2,)
    assert not admitted.beamformers[2].any()


def test_admission_changes_nothing_when_all_can_be_served():
    network = rayleigh_network(2, 4, 8, 12)
    design = minimize_power(network, 1, admit=True)
    assert (design.status, design.left_out) == ("optimal", ())


def test_nobody_is_served_when_nobody_can_be():
    design = minimize_power(rayleigh_network(1, 2, 2, 2), 30, power_limit=1e-3, admit=True)
    assert (design.status, design.left_out) == ("infeasible", (0, 1))
