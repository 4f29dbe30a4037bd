"""Solves the balance of one implicit step, by Newton's method on broken lines."""

import numpy as np

from .. import tuning
from ..arrays import Array
from ..errors import ConvergenceError
from ..forms.linear import LinearSolver
from .balance import Balance
from .enthalpy import TOLERANCE, EnthalpyCurve, Point, enthalpy_curve

# A residual cannot be told from this share of a node's heat, which may be mostly latent.
ROUND_OFF = 1e-14
# The iteration has failed after this many steps, or this many returns to pieces that it had left.
ITERATIONS, RETURNS = 40, 4


class Unsettled(ConvergenceError):
    """The iteration has not converged."""


def solve(balance: Balance, linear: LinearSolver, start: Array, z: Array, span: float) -> Array:
    """Improve `z` until the balance holds. `span` is the range of temperatures."""
    curve = enthalpy_curve(balance, start, z, span)
    point = curve.at(curve.place(z))
    # Sweeps are of no use where even undamped ones would leave every node on its segment.
    reached = curve.segment(point.place - tuning.JACOBI_SWEEPS * point.residual)
    if balance.halo.any(reached != curve.segment(point.place)):
        point = _swept(curve, point)
    visited: list[Array] = []
    returns, was_near = 0, False
    for iteration in range(ITERATIONS):
        if iteration and _settled(curve, point, was_near):
            return point.z
        if balance.heating.radiates:
            curve = enthalpy_curve(balance, start, point.z, span)
            point = curve.at(curve.place(point.z))
        piece = curve.piece(point.place)
        segment = curve.segment(point.place)
        entries, diagonal, scale = curve.tangent(point, piece)
        change = linear.solve(entries, diagonal, -point.residual, curve.border(piece, scale))
        step = curve.least_slope * change
        if _settled(curve, full := curve.at(point.place + step), was_near):
            return full.z
        was_near = _settled(curve, full, loosely=True)
        if all(balance.halo.any(segment != earlier) for earlier in visited[:-1]):
            searched = _least_energy(curve, point, full, change * scale * (piece % 2 == 0))
            tries = [searched, *curve.caught(piece, full.place)]
        elif (returns := returns + 1) <= RETURNS:
            tries = [_first_kink(curve, point, step)]
        else:
            raise Unsettled("Newton's method goes round in a circle")
        visited.append(segment)
        point = min((_swept(curve, each) for each in tries), key=curve.misfit)
    raise Unsettled(f"Newton's method did not converge in {ITERATIONS} iterations")


def _swept(curve: EnthalpyCurve, point: Point) -> Point:
    """Damped Jacobi sweeps, for as long as they take nodes to other pieces."""
    piece = curve.piece(point.place)
    for _ in range(tuning.SEARCH_ROUNDS):
        for _ in range(tuning.JACOBI_SWEEPS):
            point = curve.at(point.place - point.residual / 2)
        before, piece = piece, curve.piece(point.place)
        if not curve.balance.halo.any(piece != before):
            break
    return point


def _settled(curve: EnthalpyCurve, point: Point, loosely: bool) -> bool:
    """Whether the residual is round-off, or would change temperatures by little of their change.

    It is judged by the nodes' heat capacity, or `loosely` by what they conduct in the step too.
    That is all that a long step can be sure of, but in an insulated body such residuals add up.
    """
    balance = curve.balance
    capacity = balance.storage[::2].min(axis=0)
    stored = balance.stored(point.z, balance.bent(point.z)[0])
    change = np.abs(stored - curve.start) / (curve.unit + curve.latent)
    left = (
        tuning.LEFT_OVER * curve.span * balance.halo.largest(change * ~balance.dirichlet) * capacity
    )
    plateau = (curve.slopes[1::2] * ((point.z[1::2] > 0) & (point.z[1::2] < 1))).sum(axis=0)
    scale = curve.unit + plateau if loosely else curve.span * capacity + curve.latent
    bound = TOLERANCE * scale + left + ROUND_OFF * curve.grain(point)
    return not balance.halo.any(~(np.abs(point.residual) <= bound))


def _least_energy(curve: EnthalpyCurve, near: Point, far: Point, warming: Array) -> Point:
    """The point between two at which the residual stops doing work on the `warming` between them.

    A node that would jump to and fro across its plateau is caught on it there.
    """
    total = curve.balance.halo.total
    initial, point = total(warming * near.residual), far
    if total(warming * far.residual) > 0 > initial:
        for _ in range(tuning.SEARCH_ROUNDS):
            point = curve.at((near.place + far.place) / 2)
            work = total(warming * point.residual)
            if abs(work) < -initial / tuning.SEARCH_ROUNDS:
                break
            near, far = (near, point) if work > 0 else (point, far)
    return point


def _first_kink(curve: EnthalpyCurve, near: Point, step: Array) -> Point:
    """Just past where `step` first takes a node to another piece. Up to there it is exact."""
    segment, short, long = curve.segment(near.place), 0.0, 1.0
    for _ in range(tuning.SEARCH_ROUNDS):
        share = (short + long) / 2
        passed = curve.balance.halo.any(curve.segment(near.place + share * step) != segment)
        short, long = (short, share) if passed else (share, long)
    return curve.at(near.place + long * step)
