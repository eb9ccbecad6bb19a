"""Problems in a free vector, built around a point and multipliers that are known to be optimal."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
from attrs import frozen

from conicast import Constraint, Expression, Model, Parameter, Result, Variable, norm, sum_squares
from conicast.matrices import Array

Kind: TypeAlias = Literal["equal", "complex_equal", "nonneg", "soc", "symmetric", "hermitian"]


@frozen
class Scale:
    """Factors on every constraint, on the solution, and on the objective."""

    rows: float = 1.0
    size: float = 1.0
    cost: float = 1.0


@frozen(eq=False)
class Problem:
    """A model with a known optimum.

    Its parameter "push" tightens each constraint by that constraint's entry in `pushes`. Its
    parameter "gain" multiplies coefficients so that the optimum stays as it is. `violations` gives
    arrays that the KKT conditions say are zero, computed without the framework, at scale 1.
    """

    model: Model
    optimum: float
    pushes: Mapping[str, Array]
    violations: Callable[[Result], list[Array]]


@frozen(eq=False)
class _Part:
    """slack + coefficients @ (x - optimal x) lies in a cone, where `dual` is complementary."""

    kind: Kind
    coefficients: Array  # (*shape, scalars)
    slack: Array
    dual: Array

    def constraint(self, rows: Expression) -> Constraint:
        if self.kind == "soc":
            return norm(rows[1:]) <= rows[0]
        if self.kind in ("symmetric", "hermitian"):
            return rows >> 0
        return rows >= 0 if self.kind == "nonneg" else rows == 0

    def outside(self, values: Array) -> Array:
        """How far values are from the cone. For an equality, that is the dual cone: everything."""
        if self.kind == "soc":
            values = values[:1] - np.linalg.norm(values[1:])
        elif self.kind in ("symmetric", "hermitian"):
            values = np.linalg.eigvalsh(values)
        elif self.kind != "nonneg":
            return np.zeros(1)
        return np.minimum(values, 0.0)

    def gradient(self, dual: Array) -> Array:
        return np.asarray(np.tensordot(dual.conj(), self.coefficients, dual.ndim).real)


def planted(
    kinds: Sequence[Kind],
    scale: Scale,
    *,
    count: int = 3,
    twist: Literal["quadratic", "maximize", "repeated", "unused"] | None = None,
) -> Problem:
    """A problem in `count` scalars with one constraint of each given kind."""
    random = np.random.default_rng(len(kinds) + count)
    parts = [_part(kind, count, random) for kind in kinds]
    if twist == "repeated":
        parts += [_Part(p.kind, 2 * p.coefficients, p.slack, p.dual) for p in parts[:1]]
    named = {f"{part.kind}{number}": part for number, part in enumerate(parts)}
    best, nudge = random.normal(size=(2, count))
    root = random.normal(size=(count, count)) * (twist == "quadratic")
    slope = sum(part.gradient(part.dual) for part in parts) - root.T @ root @ best
    pushes = {name: part.coefficients @ nudge for name, part in named.items()}

    whole = Variable("x", count + 2 * (twist == "unused"))
    x = whole[:count] / scale.size * Parameter("gain", value=1.0)
    push, constraints = Parameter("push", value=0.0), {}
    for name, part in named.items():
        moved = (part.coefficients.reshape(-1, count) @ (x - best)).reshape(part.slack.shape)
        constraints[name] = part.constraint(scale.rows * (moved + part.slack - push * pushes[name]))
    cost = x @ slope + sum_squares(root @ x) / 2 if twist == "quadratic" else x @ slope
    cost = scale.cost * (cost + 7.0)
    optimum = scale.cost * (best @ slope + np.sum((root @ best) ** 2) / 2 + 7.0)

    def violations(result: Result) -> list[Array]:
        found = result["x"][:count]
        gradient, errors = slope + root.T @ root @ found, []
        for name, part in named.items():
            slack, dual = part.slack + part.coefficients @ (found - best), result.dual(name)
            gradient = gradient - part.gradient(dual)
            primal = slack if part.kind.endswith("equal") else part.outside(slack)
            errors += [primal, part.outside(dual), np.array(np.vdot(dual, slack).real)]
        return [gradient, *errors]

    if twist == "maximize":
        return Problem(Model(maximize=-cost, subject_to=constraints), -optimum, pushes, violations)
    return Problem(Model(minimize=cost, subject_to=constraints), optimum, pushes, violations)


def gaussian(random: np.random.Generator, shape: tuple[int, ...], complex: bool) -> Array:
    values = random.normal(size=shape)
    return values + 1j * random.normal(size=shape) if complex else values


def _part(kind: Kind, count: int, random: np.random.Generator) -> _Part:
    complex = kind in ("hermitian", "complex_equal")
    if kind in ("symmetric", "hermitian"):
        order = 3 if complex else 4  # from 3 on, the ways to pack a triangle differ
        coefficients = gaussian(random, (order, order, count), complex)
        axes = np.linalg.qr(gaussian(random, (order, order), complex))[0]
        slack = (axes * np.arange(order)) @ axes.conj().T
        dual = np.outer(axes[:, 0], axes[:, 0].conj())
        return _Part(kind, (coefficients + coefficients.conj().swapaxes(0, 1)) / 2, slack, dual)
    if kind == "soc":
        edge = np.array([7.0, 2.0, -3.0, 6.0]) / 7
        return _Part(kind, random.normal(size=(4, count)), edge, edge * [2, -2, -2, -2])
    if kind == "nonneg":
        slack, dual = np.array([[0.0, 1.0, 0.0, 2.0], [1.0, 0.0, 2.0, 0.0]])
        return _Part(kind, random.normal(size=(4, count)), slack, dual)
    return _Part(
        kind, gaussian(random, (1, count), complex), np.zeros(1), gaussian(random, (1,), complex)
    )
