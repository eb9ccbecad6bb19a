"""The paper's algorithms, written out again in CVXPY, against ours.

Channels here are over the amplitude of each user's noise, so that theta is in units of that noise.
"""

import numpy as np
import pytest
from scipy.linalg import null_space

from conicast.problems.multicast import balance_sinr, minimize_power, rayleigh_network

cp = pytest.importorskip("cvxpy")
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

NETWORK = rayleigh_network(3, 4, 6, 7, separation_db=4.0, seed=3).replace(
    noise=np.linspace(0.5, 2, 6), sinr_db=np.linspace(-1, 2, 6), power_limit=[30.0, 20.0, 40.0]
)
H = NETWORK.H / np.sqrt(NETWORK.noise)[:, None]
TARGET = 10 ** (NETWORK.sinr_db / 10)
STATIONS = range(3)
FOREIGN = NETWORK.station != np.arange(3)[:, None]  # (B, U), where theta[b, u] exists


class Station:
    """The variables of station b, and the power that each user hears of each of its groups."""

    def __init__(self, b, basis=None):
        self.b, self.own = b, np.flatnonzero(NETWORK.station == b)
        channels = H[b] if basis is None else H[b] @ basis
        size, groups = channels.shape[1], np.unique(NETWORK.group[self.own])
        W = {g: cp.Variable((size, size), hermitian=True) for g in groups}
        self.heard = {g: cp.real(cp.diag(channels @ W[g] @ channels.conj().T)) for g in groups}
        self.total = sum(self.heard.values())
        self.power = sum(cp.real(cp.trace(each)) for each in W.values())
        self.valid = [each >> 0 for each in W.values()] + [self.power <= NETWORK.power_limit[b]]

    def sinr(self, incoming, target=TARGET):
        wanted = cp.hstack([self.heard[NETWORK.group[u]][u] for u in self.own])
        rest = 1 + incoming[self.own] + self.total[self.own] - wanted
        return wanted >= cp.multiply(target[self.own], rest)

    def caps(self, theta):
        return self.total[FOREIGN[self.b]] <= theta[FOREIGN[self.b]]


def least(objective, constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")


def reachable(sinr, others):
    """Whether the targets can be met with room to spare, a question that always has an answer."""
    spare = cp.Variable()
    return least(-spare, [-each.expr >= spare for each in sinr] + others) < 0


def subproblem(b, theta):
    """The least power at fixed levels (B, U), and its subgradient in them."""
    station = Station(b)
    sinr, caps = station.sinr((theta * FOREIGN).sum(axis=0)), station.caps(theta[b])
    power, slope = least(station.power, [sinr, caps, *station.valid]), np.zeros(theta.shape)
    slope[:, station.own] = TARGET[station.own] * sinr.dual_value
    slope[b, FOREIGN[b]] = -caps.dual_value
    return power, slope * FOREIGN


def test_a_step_gives_the_iterates_of_algorithm_2():
    design = minimize_power(NETWORK, method="primal", step=0.05, theta=0.3, rounds=4)
    theta = np.full(FOREIGN.shape, 0.3)
    assert design.rounds == 4
    for progress in design.history:
        powers, slopes = zip(*(subproblem(b, theta) for b in STATIONS), strict=True)
        assert progress.objective == pytest.approx(sum(powers), rel=1e-4)
        theta = np.maximum(theta - 0.05 * sum(slopes), 1e-6)


def test_rho_gives_the_iterates_of_algorithm_3():
    design = minimize_power(NETWORK, method="admm", rho=2.0, theta=0.3, rounds=4)
    held = np.array(
        [FOREIGN & ((NETWORK.station == b) | np.eye(3, dtype=bool)[b, :, None]) for b in STATIONS]
    )
    theta, nu = 0.3 * FOREIGN, np.zeros(held.shape)
    assert design.rounds == 4
    for progress in design.history:
        copies, power = np.zeros(held.shape), 0.0
        for b in STATIONS:
            station, copy = Station(b), cp.Variable(FOREIGN.shape, nonneg=True)
            apart, incoming = (copy - theta)[held[b]], cp.sum(cp.multiply(copy, FOREIGN), axis=0)
            constraints = [station.sinr(incoming), station.caps(copy[b]), *station.valid]
            least(station.power + nu[b][held[b]] @ apart + cp.sum_squares(apart), constraints)
            copies[b], power = copy.value * held[b], power + station.power.value
        assert progress.objective == pytest.approx(power, rel=1e-4)
        theta = copies.sum(axis=0) / 2
        nu += 2.0 * (copies - theta) * held


def test_fixed_and_common_levels():
    fixed = sum(subproblem(b, np.full(FOREIGN.shape, 0.3))[0] for b in STATIONS)
    assert minimize_power(NETWORK, method="fixed", theta=0.3).power == pytest.approx(fixed, 1e-4)
    theta, stations = cp.Variable() * np.ones(6), [Station(b) for b in STATIONS]
    constraints = [c for s in stations for c in (s.sinr(2 * theta), s.caps(theta), *s.valid)]
    common = least(sum(station.power for station in stations), constraints)
    assert minimize_power(NETWORK, method="common").power == pytest.approx(common, 2e-4)


@pytest.mark.parametrize("method", ["nulling", "orthogonal"])
def test_baselines_without_interference(method):
    power = 0.0
    for b in STATIONS:
        station = Station(b, null_space(H[b, FOREIGN[b]]) if method == "nulling" else None)
        target = TARGET if method == "nulling" else (1 + TARGET) ** 3 - 1
        power += least(station.power, [station.sinr(np.zeros(6), target), *station.valid])
    assert minimize_power(NETWORK, method=method).power == pytest.approx(power, 1e-4)


def test_the_bound_is_where_the_question_of_algorithm_4_turns():
    bound = balance_sinr(NETWORK).bound
    for offset_db in (-0.01, 0.01):
        stations, target = (
            [Station(b) for b in STATIONS],
            np.full(6, 10 ** ((bound + offset_db) / 10)),
        )
        everything = sum(station.total for station in stations)
        sinr = [station.sinr(everything - station.total, target) for station in stations]
        assert reachable(sinr, [c for s in stations for c in s.valid]) == (offset_db < 0)


@pytest.mark.parametrize("b", STATIONS)
def test_each_station_is_where_the_question_of_algorithm_5_turns(b):
    beams = balance_sinr(NETWORK, method="local", theta=0.3).beamformers
    own = NETWORK.station == b
    heard = abs(beams @ H[b, own].T) ** 2 * (NETWORK.group_station == b)[:, None]
    wanted = (heard * NETWORK.member[:, own]).sum(axis=0)
    planned = (wanted / (1 + 2 * 0.3 + heard.sum(axis=0) - wanted)).min()
    for factor in (0.997, 1.003):
        station, theta = Station(b), np.full(6, 0.3)
        sinr = station.sinr(2 * theta, np.full(6, factor * planned))
        assert reachable([sinr], [station.caps(theta), *station.valid]) == (factor < 1)
