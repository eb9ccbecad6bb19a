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
    """The paper's bisection on one parametrised feasibility problem. Returns the bound in dB."""
    H, W = whitened(network), _covariances(network.group_count, network.antenna_count)
    heard = [_heard(H[b], each) for b, each in zip(network.group_station, W, strict=True)]
    wanted, unwanted = _split(heard, network.member)
    target = cp.Parameter(nonneg=True)
    constraints = [wanted >= target * (1 + unwanted), *(each >> 0 for each in W)]
    constraints += [_power(W[g] for g in cell.groups) <= power_limit for cell in network.cells]
    problem = cp.Problem(cp.Minimize(0), constraints)
    gains = (abs(H[network.station, np.arange(network.user_count)]) ** 2).sum(axis=1)
    high = 10 * np.log10(power_limit * gains.min())
    low = high - 20
    while high - low > width_db:
        middle = (low + high) / 2
        target.value = 10 ** (middle / 10)
        low, high = (low, middle) if np.isnan(_solve(problem)) else (middle, high)
    return high


def cvxpy_admm(network, sinr_db, rho, theta, rounds):
    """The paper's ADMM, with one parametrised problem a station. Returns the last total power."""
    H, stations = whitened(network), network.station_count
    links = np.argwhere(network.station != np.arange(stations)[:, None])  # (interferer, victim)
    cells = []
    for cell in network.cells:
        caused, suffered = links[:, 0] == cell.station, np.isin(links[:, 1], cell.users)
        held = np.concatenate([caused.nonzero()[0], suffered.nonzero()[0]])
        copy, centre = cp.Variable(len(held), nonneg=True), cp.Parameter(len(held))
        W = _covariances(len(cell.groups), network.antenna_count)
        wanted, unwanted = _split([_heard(H[cell.station, cell.users], w) for w in W], cell.member)
        arriving = (cell.users[:, None] == links[suffered, 1]) @ copy[caused.sum() :]
        constraints = [
            wanted >= 10 ** (sinr_db / 10) * (1 + arriving + unwanted),
            _heard(H[cell.station, links[caused, 1]], sum(W)) <= copy[: caused.sum()],
            *(each >> 0 for each in W),
        ]
        power = _power(W)
        objective = cp.Minimize(power + rho / 2 * cp.sum_squares(copy - centre))
        price = np.zeros(len(held))
        cells.append((cp.Problem(objective, constraints), power, held, copy, centre, price))
    agreed = np.full(len(links), float(theta))
    for _ in range(rounds):
        mean = np.zeros(len(links))
        for problem, _, held, copy, centre, price in cells:
            centre.value = agreed[held] - price / rho
            _solve(problem)
            mean[held] += copy.value / 2
        agreed = mean
        for _, _, held, copy, _, price in cells:
            price += rho * (copy.value - agreed[held])
    return sum(power.value for _, power, *_ in cells)
