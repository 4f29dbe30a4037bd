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
    """The iteration has not converged. `nodes` are those that go to and fro, if that is why."""

    def __init__(self, message: str, nodes: Array | bool = True) -> None:
        super().__init__(message)
        self.nodes = nodes


def solve(balance: Balance, linear: LinearSolver, start: Array, z: Array, span: float) -> Array:
    """Improve `z` until the balance holds. `span` is the range of temperatures."""
    curve = enthalpy_curve(balance, start, z, span)
    point = _swept(curve, curve.at(curve.place(z)))
    visited: list[Array] = []
    returns, was_near = 0, False
    for iteration in range(ITERATIONS):
        if iteration and _settled(curve, point, was_near)[0]:
            return point.z
        if balance.heating.radiates:
            curve = enthalpy_curve(balance, start, point.z, span)
            point = curve.at(curve.place(point.z))
        piece = curve.piece(point.place)
        segment = curve.segment(point.place)
        entries, diagonal, scale = curve.tangent(point, piece)
        change = linear.solve(entries, diagonal, -point.residual, curve.border(piece, scale))
        step = curve.least_slope * change
        is_settled, was_near = _settled(curve, full := curve.at(point.place + step), was_near)
        if is_settled:
            # One of Jacobi's steps takes up most of what a bent table has left, at little cost.
            return curve.pieces(full.place - full.residual) if balance.tabulated else full.z
        if all(balance.halo.any(segment != earlier) for earlier in visited[:-1]):
            searched = _least_energy(curve, point, full, change * scale * (piece % 2 == 0))
            tries = [searched, *curve.caught(piece, full.place)]
        elif (returns := returns + 1) <= RETURNS:
            tries = [_first_kink(curve, point, step)]
        else:
            swings = np.array([*visited[-RETURNS:], curve.segment(full.place)]) != segment
            raise Unsettled("Newton's method goes round in a circle", swings.any(axis=0))
        visited.append(segment)
        point = min((_swept(curve, each) for each in tries), key=curve.misfit)
    raise Unsettled(f"Newton's method did not converge in {ITERATIONS} iterations")


def _swept(curve: EnthalpyCurve, point: Point) -> Point:
    """Damped Jacobi sweeps around the nodes that are near a kink, while they pass any."""
    balance = curve.balance
    if not balance.halo.any(near := curve.kinks(point, -tuning.JACOBI_SWEEPS * point.residual)):
        return point
    for _ in range(tuning.SWEPT_RINGS):
        near = balance.assembler.grow(near)
    part, z = balance.within(near, point.z), point.z[:, near]
    start = part.residual(z, np.zeros(z.shape[1])) - point.residual[near]
    local = enthalpy_curve(part, start, z, curve.span)
    tried = Point(local.place(z), z, point.residual[near])
    piece, first = local.piece(tried.place), tried.place
    for _ in range(tuning.SEARCH_ROUNDS):
        for _ in range(tuning.JACOBI_SWEEPS):
            tried = local.at(tried.place - tried.residual / 2)
        before, piece = piece, local.piece(tried.place)
        if not balance.halo.any(piece != before):
            break
    place = point.place.copy()
    place[near] += tried.place - first
    return curve.at(place)


def _settled(curve: EnthalpyCurve, point: Point, was_near: bool) -> tuple[bool, bool]:
    """Whether the residual is round-off, or would change temperatures by little of their change.

    And whether it is near that: small beside what the nodes conduct in the step. A very long step
    may get no further. But in an insulated body such residuals add up, so it must be near twice.
    """
    balance, capacity = curve.balance, curve.span * curve.balance.storage[::2].min(axis=0)
    stored = balance.stored(point.z, balance.bent(point.z)[0])
    change = np.abs(stored - curve.start) / (curve.unit + curve.latent)
    left = tuning.LEFT_OVER * balance.halo.largest(change * ~balance.dirichlet) * capacity
    excess = np.abs(point.residual) - left - ROUND_OFF * curve.grain(point)
    plateau = (curve.slopes[1::2] * ((point.z[1::2] > 0) & (point.z[1::2] < 1))).sum(axis=0)
    scales = capacity + curve.latent, curve.unit + plateau
    unsettled, far = balance.halo.totals(*(~(excess <= TOLERANCE * scale) for scale in scales))
    return not unsettled or (was_near and not far), not far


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
