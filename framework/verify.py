"""Check a solver's answer against the unscaled form.

Each residual is relative to the terms of its own row or column, so it has no unit. Where those
terms may all vanish, a small share of the row's or column's unit stands in for them.
"""

import numpy as np
from attrs import evolve, frozen

from conicast.conic import ConicForm, MatrixStack, Point, VectorStack
from conicast.matrices import Array, adjoint, dense, squared_modulus
from conicast.scaling import HEADROOM, Units, pooled
from conicast.witness import lagrangian_minimum

FLOOR = 1e-2  # the share of its unit, for a row without a constant or a column without a cost
ROUND_OFF = 1e-6  # and for all the others
REACH = 1e7  # a certificate must hold out to this many units


@frozen
class Residuals:
    """Relative violations of the optimality conditions.

    `gap` is the duality gap plus all that the other two violations could add to it.
    """

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        return max(self.primal, self.dual, self.gap)


@frozen(eq=False)
class Checked:
    """An answer moved into its cones, and how good it then is."""

    point: Point
    duals: Array
    objective: float
    bound: float
    residuals: Residuals


def well_formed(form: ConicForm, point: Point) -> bool:
    """Whether a point has the shapes that the form asks for, and finite entries."""
    shapes = [
        (stack.count, stack.order, stack.order)[: 3 if isinstance(stack, MatrixStack) else 2]
        for stack in form.stacks
    ]
    arrays = [point.scalars, *point.blocks]
    return [array.shape for array in arrays] == [form.nonneg.shape, *shapes] and all(
        np.isfinite(array).all() for array in arrays
    )


def check_optimality(
    form: ConicForm, units: Units, answer: tuple[Point, Array], tolerance: float, gap_floor: float
) -> Checked:
    """Measure an answer. `gap_floor` is the share of its unit below which an objective is zero."""
    point, duals = _inside(form, answer[0]), _dual_inside(form, units, answer[1])
    cost = dense(units.magnitudes.absolute[-1:])[0]
    if form.quadratic is None and not cost.any():
        duals = np.zeros_like(duals)  # nothing to optimise, so any feasible point will do
    rows, sizes = form.evaluate(point)
    objective, fixed = float(rows[-1]), form.constant[-1]
    spread = FLOOR * min(sizes[-1] - abs(fixed), units.ceiling[-1])
    scale = max(float(abs(objective - fixed) + spread + gap_floor * units.rows[-1]), 1e-300)
    floors = units.rows * np.where(form.constant == 0, FLOOR, ROUND_OFF)
    sizes = np.minimum(sizes + floors, units.ceiling)
    violation = violations(form, rows, sizes)
    primal = float((violation / sizes[:-1]).max(initial=0.0))
    multipliers = np.concatenate([-duals, [1.0]])

    def judged(witness: Point, lagrangian: float) -> Checked:
        dual, slackness, doubt = _dual_error(form, units, multipliers, witness, cost)
        gap = objective - lagrangian + slackness
        error = abs(gap) + doubt + float(np.abs(duals) @ violation)
        residuals = Residuals(primal, dual, error / scale)
        return Checked(point, duals, objective, objective - gap - doubt, residuals)

    checked = judged(point, objective - float(duals @ rows[:-1]))
    if primal <= tolerance < checked.residuals.worst < np.inf:
        witness = lagrangian_minimum(form, units, point, duals)
        if witness is not None:
            other = judged(witness, float(multipliers @ form.evaluate(witness)[0]))
            return other if other.residuals.worst < checked.residuals.worst else checked
    return checked


def farkas_certificate(form: ConicForm, units: Units, duals: Array) -> Array | None:
    """Multipliers y with y @ rows <= -1 at every point, if `duals` leads to such; else None."""
    duals = _dual_inside(form, units, duals)
    weight = np.abs(duals) * units.rows[:-1]
    for noise in (0.0, 1e-7 * weight.max(initial=0.0)):
        candidate = _dual_inside(form, units, duals * (weight > noise))
        multipliers = np.concatenate([-candidate, [0.0]])
        point = _least_point(form, multipliers)
        rows, sizes = form.evaluate(point)
        margin = multipliers @ rows
        if not margin > 1e-10 * (np.abs(multipliers) @ sizes):
            continue
        residual, _ = _stationarity(evolve(form, quadratic=None), units, multipliers, point)
        terms = np.abs(multipliers) @ units.magnitudes.absolute
        if _negligible(residual, terms, margin / units.columns / REACH):
            return np.asarray(candidate / margin)
    return None


def is_improving_ray(form: ConicForm, units: Units, ray: Point) -> bool:
    """Whether the objective falls without end along a direction that keeps points feasible."""
    ray = _inside(form, ray)
    cone = evolve(form, constant=np.zeros_like(form.constant))
    length = (units.magnitudes.sizes(form, ray) / units.columns).max(initial=0.0)
    if not length > 0:
        return False
    near = 1e-12 / length
    slope = cone.evaluate(_times(ray, near))[0][-1] / near
    if not slope < -1e-9 * length * units.rows[-1]:
        return False
    drop = REACH * units.rows[-1]
    rows, sizes = cone.evaluate(_times(ray, drop / -slope))
    sizes += units.rows
    violation = violations(cone, rows, sizes)
    return bool(rows[-1] < -0.999 * drop) and _negligible(violation, sizes[:-1], units.rows[:-1])


def violations(form: ConicForm, rows: Array, sizes: Array) -> Array:
    """How far each constraint row is from its cone, measured in `sizes`, which get `pooled`."""
    pooled(form, sizes)
    violation = np.maximum(-rows[:-1], 0.0)
    for cone in form.cones:
        if cone.kind != "nonneg":
            own = rows[cone.rows] / np.maximum(sizes[cone.rows], 1e-300)
            if np.isfinite(own).all():
                own -= cone.project(own)
            violation[cone.rows] = np.abs(own) * sizes[cone.rows]
    return np.asarray(violation)


def _dual_error(
    form: ConicForm, units: Units, multipliers: Array, point: Point, cost: Array
) -> tuple[float, float, float]:
    """The relative dual residual, the slackness, and what that residual could add to the gap."""
    magnitudes = units.magnitudes
    residual, slackness = _stationarity(form, units, multipliers, point)
    extent = magnitudes.sizes(form, point)
    terms = np.abs(multipliers) @ magnitudes.absolute
    unit = units.rows[-1] / units.columns
    terms = np.minimum(terms, HEADROOM * (cost + unit))
    if form.quadratic is not None:
        terms[: len(point.scalars)] += abs(form.quadratic) @ np.abs(point.scalars)
    for columns, norms in zip(magnitudes.blocks, magnitudes.norms, strict=True):
        if norms is not None:
            terms[norms] += 2 * terms[columns] * extent[norms]
    terms += unit * np.where(cost == 0, FLOOR, ROUND_OFF)
    return float((residual / terms).max(initial=0.0)), slackness, float(residual @ extent)


def _negligible(residual: Array, terms: Array, allowed: Array) -> bool:
    """Within what is allowed, and either far within it or lost among the terms that cancel."""
    return bool((residual <= np.minimum(allowed, np.maximum(1e-6 * terms, FLOOR * allowed))).all())


def _stationarity(
    form: ConicForm, units: Units, multipliers: Array, point: Point
) -> tuple[Array, float]:
    """How far the gradient of multipliers @ rows is from its cone, by column; and its product
    with the point."""
    magnitudes, x = units.magnitudes, point.scalars
    residual, slackness = np.zeros(len(units.columns)), 0.0
    if x.size:
        gradient = multipliers @ form.linear
        if form.quadratic is not None:
            gradient = gradient + form.quadratic @ x
        residual[: x.size] = np.abs(gradient) * ~(form.nonneg & (gradient > 0))
        slackness += gradient @ x
    for stack, values, columns, norms in zip(
        form.stacks, point.blocks, magnitudes.blocks, magnitudes.norms, strict=True
    ):
        gradient = stack.combination(multipliers)
        if isinstance(stack, VectorStack):
            gradient = 2 * (gradient @ values[:, :, None])[:, :, 0]
            gradient += (multipliers @ stack.linear).conj()
            squares = squared_modulus(gradient) / _shares(stack, units, multipliers)
            residual[norms] = np.sqrt(squares.sum(axis=1))
        elif not _definite(gradient):
            roots = np.sqrt(_shares(stack, units, multipliers))
            least = np.linalg.eigvalsh(gradient / roots[:, None, :] / roots[:, :, None])[:, 0]
            residual[columns] = np.maximum(-least, 0.0)
        slackness += np.vdot(gradient, values).real
    return residual, float(slackness)


def _shares(stack: MatrixStack | VectorStack, units: Units, multipliers: Array) -> Array:
    """1 for each coordinate of each block, but less for those whose terms the others dwarf.

    Dividing by it keeps an error from hiding in a coordinate that has a much smaller unit.
    """
    weights = np.abs(multipliers)
    weights += 1e-4 * (weights * units.rows).max() / units.rows
    terms = ((weights @ np.abs(stack.weights))[:, None, :] @ squared_modulus(stack.factors))[:, 0]
    terms += (np.abs(stack.shift) @ weights)[:, None]
    if isinstance(stack, MatrixStack) and stack.entries is not None:
        terms += [weights @ abs(entries[:, :: stack.order + 1]) for entries in stack.entries]
    shares = HEADROOM * terms / (terms.max(axis=1, keepdims=True) + 1e-300)
    return np.where((shares > 1e-25) & (shares < 1), shares, 1.0)


def _least_point(form: ConicForm, multipliers: Array) -> Point:
    """Where multipliers @ rows is least, if it is bounded below: 0, but for vector blocks."""
    blocks = []
    for stack in form.stacks:
        if isinstance(stack, MatrixStack):
            blocks.append(np.zeros((stack.count, stack.order, stack.order), stack.factors.dtype))
        else:
            inverse = np.linalg.pinv(stack.combination(multipliers), 1e-14, hermitian=True)
            blocks.append(-(inverse @ (multipliers @ stack.linear).conj()[:, :, None])[..., 0] / 2)
    return Point(np.zeros(len(form.nonneg)), tuple(blocks))


def _inside(form: ConicForm, point: Point) -> Point:
    blocks = list(point.blocks)
    for number, stack in enumerate(form.stacks):
        if isinstance(stack, MatrixStack):
            blocks[number] = (blocks[number] + adjoint(blocks[number])) / 2
            if not _definite(blocks[number]):
                spectrum, axes = np.linalg.eigh(blocks[number])
                blocks[number] = (axes * np.maximum(spectrum, 0.0)[:, None, :]) @ adjoint(axes)
    scalars = point.scalars
    if scalars.size:
        scalars = np.where(form.nonneg & (scalars < 0), 0.0, scalars)
    return Point(scalars, tuple(blocks))


def _dual_inside(form: ConicForm, units: Units, duals: Array) -> Array:
    inside = np.maximum(duals, 0.0)
    for cone in form.cones:
        if cone.kind == "zero":
            inside[cone.rows] = duals[cone.rows]
        elif cone.kind != "nonneg":
            unit = units.rows[cone.rows]
            inside[cone.rows] = cone.project(duals[cone.rows] * unit) / unit
    return np.asarray(inside)


def _definite(stack: Array) -> bool:
    try:
        np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        return False
    return True


def _times(point: Point, factor: float) -> Point:
    return Point(point.scalars * factor, tuple(values * factor for values in point.blocks))
