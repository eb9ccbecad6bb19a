"""The same problems in other tools, written as a skilled user would write them.

Each function starts from arrays, divides the channels by the noise amplitude, and asks for a
relative accuracy of 1e-6.
"""

import cvxpy as cp
import numpy as np
import qics

ACCURACY = 1e-6


def whitened(network):
    return network.H / np.sqrt(network.noise)[:, None]


def qics_relaxation(network, sinr_db):
    """The primal in standard form, on complex cones."""
    H, users, order = whitened(network), network.user_count, network.antenna_count
    outer = (H.conj()[..., :, None] * H[..., None, :]).reshape(*H.shape[:2], -1).view(float)
    signs = np.where(network.member, 10 ** (-sinr_db / 10), -1.0)
    blocks = [
        sign[:, None] * outer[b] for sign, b in zip(signs, network.group_station, strict=True)
    ]
    identity = np.eye(order, dtype=complex).ravel().view(float)
    model = qics.Model(
        c=np.concatenate([np.zeros(users), *[identity] * len(blocks)])[:, None],
        A=np.hstack([-np.eye(users), *blocks]),
        b=np.ones((users, 1)),
        cones=[
            qics.cones.NonNegOrthant(users),
            *(qics.cones.PosSemidefinite(order, iscomplex=True) for _ in blocks),
        ],
    )
    found = qics.Solver(model, verbose=0, tol_gap=ACCURACY, tol_feas=ACCURACY).solve()
    return found["p_obj"] if found["sol_status"] == "optimal" else np.nan


def _heard(H, W):
    """The power of a covariance at every user, as one vector expression."""
    return cp.real(cp.sum(cp.multiply(H @ W, H.conj()), axis=1))


def _covariances(count, order):
    return [cp.Variable((order, order), hermitian=True) for _ in range(count)]


def _split(heard, member):
    """What users want of what they hear, and the rest."""
    pairs = list(zip(heard, member.astype(float), strict=True))
    return sum(cp.multiply(m, h) for h, m in pairs), sum(cp.multiply(1 - m, h) for h, m in pairs)


def _power(covariances):
    return sum(cp.real(cp.trace(W)) for W in covariances)


def _solve(problem, **options):
    problem.solve(cp.SCS, eps_abs=ACCURACY, eps_rel=ACCURACY, **options)
    return problem.value if problem.status == cp.OPTIMAL else np.nan


def cvxpy_relaxation(network, sinr_db, seconds=0.0):
    H, W = whitened(network), _covariances(network.group_count, network.antenna_count)
    heard = [_heard(H[b], each) for b, each in zip(network.group_station, W, strict=True)]
    wanted, unwanted = _split(heard, network.member)
    constraints = [wanted >= 10 ** (sinr_db / 10) * (1 + unwanted), *(each >> 0 for each in W)]
    return _solve(cp.Problem(cp.Minimize(_power(W)), constraints), time_limit_secs=seconds)


def cvxpy_balance(network, power_limit, width_db=0.01):
    """Bisection on one parametrised problem. Returns the bound in dB.

    It asks for the least share of the power limit, which SCS finds far sooner than it settles the
    paper's bare feasibility problem.
    """
    H, W = whitened(network), _covariances(network.group_count, network.antenna_count)
    heard = [_heard(H[b], each) for b, each in zip(network.group_station, W, strict=True)]
    wanted, unwanted = _split(heard, network.member)
    target, share = cp.Parameter(nonneg=True), cp.Variable()
    constraints = [wanted >= target * (1 + unwanted), *(each >> 0 for each in W)]
    constraints += [_power(W[g] for g in c.groups) <= share * power_limit for c in network.cells]
    problem = cp.Problem(cp.Minimize(share), constraints)
    gains = (abs(H[network.station, np.arange(network.user_count)]) ** 2).sum(axis=1)
    high = 10 * np.log10(power_limit * gains.min())
    low = high - 20
    while high - low > width_db:
        middle = (low + high) / 2
        target.value = 10 ** (middle / 10)
        low, high = (middle, high) if _solve(problem) <= 1 else (low, middle)
    return high


class _Station:
    """One station's two parametrised problems: its ADMM step, and its power at agreed levels."""

    def __init__(self, network, cell, links, sinr_db):
        H = whitened(network)[cell.station]
        caused, suffered = links[:, 0] == cell.station, np.isin(links[:, 1], cell.users)
        self.held = np.concatenate([caused.nonzero()[0], suffered.nonzero()[0]])
        self.price = np.zeros(len(self.held))
        self.copy = cp.Variable(len(self.held), nonneg=True)
        self.level = cp.Parameter(len(self.held))
        W = _covariances(len(cell.groups), network.antenna_count)
        wanted, unwanted = _split([_heard(H[cell.users], each) for each in W], cell.member)
        arrives = cell.users[:, None] == links[suffered, 1]
        self.power = _power(W)
        self.constraints = lambda levels: [
            wanted >= 10 ** (sinr_db / 10) * (1 + arrives @ levels[caused.sum() :] + unwanted),
            _heard(H[links[caused, 1]], sum(W)) <= levels[: caused.sum()],
            *(each >> 0 for each in W),
        ]

    def problems(self, rho):
        penalty = rho / 2 * cp.sum_squares(self.copy - self.level)
        step = cp.Problem(cp.Minimize(self.power + penalty), self.constraints(self.copy))
        return step, cp.Problem(cp.Minimize(self.power), self.constraints(self.level))


def cvxpy_admm(network, sinr_db, rho, theta, rounds, feasible_points):
    """The paper's ADMM. Returns the total power of the last iterate.

    With `feasible_points`, each round also solves at the agreed levels, as the paper does to be
    able to stop at any round.
    """
    links = np.argwhere(network.station != np.arange(network.station_count)[:, None])
    stations = [_Station(network, cell, links, sinr_db) for cell in network.cells]
    steps, checks = zip(*(station.problems(rho) for station in stations), strict=True)
    agreed = np.full(len(links), float(theta))
    for _ in range(rounds):
        mean, power = np.zeros(len(links)), 0.0
        for station, step in zip(stations, steps, strict=True):
            station.level.value = agreed[station.held] - station.price / rho
            _solve(step)
            mean[station.held] += station.copy.value / 2
            power += station.power.value
        agreed = mean
        for station, check in zip(stations, checks, strict=True):
            station.price += rho * (station.copy.value - agreed[station.held])
            if feasible_points:
                station.level.value = agreed[station.held]
                _solve(check)
    return power
