"""A fixed-mesh reference for any enthalpy curve, with contacts and loads of temperature. Serial.

Lumped P1 elements in NumPy, BDF2, and Newton's method on tables. It shares the problem's
description with the package, and nothing of its step. A contact must part the first region from
all the others.
"""

from inspect import signature
from math import factorial

import numpy as np
from dolfinx import geometry
from dolfinx import mesh as dmesh
from petsc4py import PETSc
from scipy import sparse

import xmesh_dolfinx as xm
from xmesh_dolfinx.problem import STEFAN_BOLTZMANN

from .enthalpy import ITERATIONS, SWEEPS, Linear

# A predicate is read at so many points of each facet.
SAMPLES = 2000


def _value(value, *arguments):
    if not callable(value):
        return value
    return value(*arguments[: len(signature(value).parameters)])


def _knots(materials, reach):
    """Temperatures, twice where a fraction may jump; and the mask of the second of those."""
    ends = {end for m in materials if isinstance(m, xm.Material) for end in (m.solidus, m.liquidus)}
    ends = np.array(sorted(ends - {-np.inf}))
    parts = [
        ends[-1] + reach * np.sinh(np.linspace(-5, 5, 600)) / 20,
        ends[-1] + np.array([-1e5, 1e5]),
    ]
    for m in materials:
        if isinstance(m, xm.Material) and m.solidus < m.liquidus:
            depths = np.geomspace(1e-7, 10, 400) * reach
            parts.append(
                m.liquidus - depths
                if np.isinf(m.solidus)
                else np.linspace(m.solidus, m.liquidus, 300)
            )
    knots = np.sort([*np.union1d(np.concatenate(parts), ends), *ends])
    return knots, np.r_[False, np.diff(knots) == 0]


def _table(m, knots, upper):
    """The enthalpy, the Kirchhoff variable and the solid fraction."""
    melts, fraction, middles = isinstance(m, xm.Material), 0 * knots, (knots[1:] + knots[:-1]) / 2
    if melts:
        above, past = ((knots > end) | ((knots == end) & upper) for end in (m.liquidus, m.solidus))
        inside = knots[past & ~above]
        fraction[past & ~above] = (
            m.liquid_fraction(inside)
            if m.liquid_fraction
            else (inside - m.solidus) / (m.liquidus - m.solidus)
        )
        fraction[above] = 1
    mean, slopes = (fraction[1:] + fraction[:-1]) / 2, 0
    for share, phase in [(1 - mean, m.solid), (mean, m.liquid)] if melts else [(1 + 0 * mean, m)]:
        capacity = (phase.density or m.density) * _value(phase.specific_heat, middles)
        slopes += np.array([share * capacity, share * _value(phase.conductivity, middles)])
    steps, middle = slopes * np.diff(knots), len(knots) // 2
    sums = np.hstack(
        [-steps[:, middle - 1 :: -1].cumsum(1)[:, ::-1], [[0], [0]], steps[:, middle:].cumsum(1)]
    )
    return (
        sums[0] + melts * m.density * getattr(m, "latent_heat", 0) * fraction,
        sums[1],
        melts * (1 - fraction),
    )


class General:
    """Has the methods of `Enthalpy`. `reach` is about the range of temperatures."""

    def __init__(self, problem, reach=100.0):
        self.problem, self.time, self.last, mesh = problem, problem.start_time, None, problem.mesh
        self.dim, self.regions = mesh.topology.dim, problem.regions()
        self.sides = (self.regions > 0) * bool(problem.contacts)
        self.keys, self.cells = np.unique(
            2 * mesh.geometry.dofmaps[0] + self.sides[:, None], return_inverse=True
        )
        self.x, self.size = mesh.geometry.x[self.keys // 2], len(self.keys)
        self.tree = geometry.bb_tree(mesh, self.dim, padding=1e-9 * np.ptp(self.x))
        self.hats = np.linalg.inv(
            np.dstack([self.x[self.cells, : self.dim], np.ones(self.cells.shape)])
        )
        shares, gradients = self._shares(self.cells), self.hats[:, :-1]
        local = np.einsum("c,cik,cil->ckl", shares.sum(axis=1), gradients, gradients)
        index = np.repeat(self.cells, self.dim + 1, axis=1), np.tile(self.cells, self.dim + 1)
        self.stiffness, self.volumes = [], []
        for k in range(len(problem.materials)):
            own = self.regions == k
            entries = local[own].ravel(), (index[0][own].ravel(), index[1][own].ravel())
            self.stiffness.append(sparse.csr_array(entries, (self.size,) * 2))
            self.volumes.append(
                np.bincount(self.cells[own].ravel(), shares[own].ravel(), self.size)
            )
        self.volumes = np.array(self.volumes)
        self.diagonals = np.array([matrix.diagonal() for matrix in self.stiffness])
        self.knots, upper = _knots(problem.materials.values(), reach)
        tables = [_table(m, self.knots, upper) for m in problem.materials.values()]
        self.heats, self.potentials, self.solids = np.transpose(tables, (1, 0, 2))
        self.walls = [(wall, *self._wall(wall)) for wall in problem.boundary_conditions]
        # Through each wall and from each source, so far.
        self.let_in = np.zeros(len(self.walls) + len(problem.sources))
        self.contacts = [
            (c, *(self._facets(c.where, side) for side in (0, 1))) for c in problem.contacts
        ]
        self.holder = np.full(self.size, -1)
        skin, areas = self._facets(lambda x: np.isfinite(x[0]))
        for k, (wall, nodes, _) in enumerate(self.walls):
            if isinstance(wall, xm.FixedTemperature):
                # The axis of revolution is no wall.
                self.holder[np.intersect1d(nodes, skin[areas > 0])] = k
        self.held = self.holder >= 0
        starts = [
            _value(problem.initial_temperature_of(tag), self.x.T) + np.zeros(self.size)
            for tag in problem.materials
        ]
        self.heat = sum(
            v * self._at(h, *self._slot(t))
            for v, h, t in zip(self.volumes, self.heats, starts, strict=True)
        )
        self.state = self._invert(self.heat, self.volumes, self.heats)
        self.temperature = self._at(self.knots, *self.state)

    def _shares(self, nodes):
        x, count = self.x[nodes], nodes.shape[1]
        edges = x[:, 1:] - x[:, :1]
        sizes = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))[:, None] / factorial(count)
        radii = x[..., 0] + x[..., 0].sum(axis=1, keepdims=True)
        return sizes * (
            2 * np.pi * radii / (count + 1) if self.problem.axisymmetric else np.ones(count)
        )

    def _wall(self, wall):
        """Its nodes, and the area of each. A predicate may cover a part of a facet."""
        mesh = self.problem.mesh
        if isinstance(wall, xm.FixedTemperature) or not callable(wall.where) or self.dim == 1:
            return self._facets(wall.where)
        mesh.topology.create_connectivity(self.dim - 1, self.dim)
        return self._facets(dmesh.exterior_facet_indices(mesh.topology), None, wall.where)

    def _facets(self, where, side=None, holds=None):
        """Their nodes, and the area of each in which a predicate `holds`."""
        mesh = self.problem.mesh
        mesh.topology.create_connectivity(self.dim - 1, self.dim)
        facets = (
            dmesh.locate_entities_boundary(mesh, self.dim - 1, where) if callable(where) else where
        )
        links = mesh.topology.connectivity(self.dim - 1, self.dim)
        side = self.sides[links.array[links.offsets[facets]], None] if side is None else side
        nodes = dmesh.entities_to_geometry(mesh, self.dim - 1, np.asarray(facets, np.int32))
        nodes = np.searchsorted(self.keys, 2 * nodes + side)
        shares = self._shares(nodes)
        if holds:
            hats = np.random.default_rng(0).dirichlet(np.ones(self.dim), SAMPLES)
            inside = np.array([holds((hat @ self.x[nodes]).T) for hat in hats])
            shares = shares * (inside.T @ hats) / hats.sum(axis=0)
        areas = np.bincount(nodes.ravel(), shares.ravel(), self.size)
        nodes = np.flatnonzero(areas) if holds else np.unique(nodes)
        return nodes, areas[nodes]

    def _slot(self, temperature):
        side = "right" if self.problem.initial_phase == "liquid" else "left"
        slot = np.searchsorted(self.knots, temperature, side) - 1
        return slot, (temperature - self.knots[slot]) / np.diff(self.knots)[slot]

    @staticmethod
    def _at(table, slot, share):
        return table[..., slot] + share * (table[..., slot + 1] - table[..., slot])

    def _invert(self, wanted, weights, tables):
        """The knot below each node, and its share of the way to the next."""
        low, high = np.zeros(self.size, int), np.full(self.size, len(self.knots) - 1)

        def total(slot):
            return np.einsum("kn,kn->n", weights, tables.take(slot, axis=1))

        while (high - low > 1).any():
            middle = (low + high) // 2
            beyond = (total(middle) < wanted) | (middle == low)
            low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
        return low, (wanted - total(low)) / np.maximum(total(high) - total(low), 1e-300)

    def _powers(self, time, temperature):
        """The held temperatures, and the power into each node from each wall and source."""
        held, powers = np.zeros(self.size), np.zeros((len(self.let_in), self.size))
        for (wall, nodes, areas), power in zip(self.walls, powers, strict=False):
            own = temperature[nodes]
            values = {
                k: _value(v, self.x[nodes].T, time, own)
                for k, v in vars(wall).items()
                if k != "where"
            }
            if isinstance(wall, xm.FixedTemperature):
                held[nodes] = values["value"]
            elif isinstance(wall, xm.HeatFlux):
                power[nodes] += areas * values["value"]
            elif isinstance(wall, xm.Convection):
                power[nodes] += areas * values["coefficient"] * (values["ambient"] - own)
            else:
                power[nodes] += (
                    areas
                    * STEFAN_BOLTZMANN
                    * values["emissivity"]
                    * (values["ambient"] ** 4 - own**4)
                )
        for source, power in zip(self.problem.sources, powers[len(self.walls) :], strict=True):
            if isinstance(source, xm.VolumeSource):
                inside = [source.region in (None, tag) for tag in self.problem.materials]
                power += inside @ self.volumes * _value(source.value, self.x.T, time, temperature)
            else:
                weights = np.append(source.position_at(time, self.dim), 1) @ self.hats
                best = weights.min(axis=1).argmax()
                power[self.cells[best]] += weights[best] * source.power_at(time)
        return held, powers

    def loads(self, time):
        """Those at the present temperatures."""
        held, powers = self._powers(time, self.temperature)
        return held, powers.sum(axis=0)

    def _coupling(self, time, temperature):
        matrix = sparse.csr_array((self.size,) * 2)
        for contact, (a, areas), (b, _) in self.contacts:
            mean = (temperature[a] + temperature[b]) / 2
            links = areas * _value(contact.conductance, self.x[a].T, time, mean)
            index = np.r_[a, b, a, b], np.r_[a, b, b, a]
            matrix += sparse.csr_array((np.r_[links, links, -links, -links], index), matrix.shape)
        return matrix

    def _solve(self, matrix, rhs):
        csr = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        operator = PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF)
        return Linear(operator, self.dim).solve(rhs)

    def step(self, dt, halvings=8):
        """Loads are linearised at the temperatures that the last step foretells."""
        time, start, weight, guess = self.time + dt * (1 - 1e-9), self.heat, dt, self.temperature
        let_in = self.let_in
        if self.last is not None and (growth := dt / self.last[0]) < 2.4:
            let_in = let_in + growth**2 / (1 + 2 * growth) * self.last[3]
            start = self.heat + growth**2 / (1 + 2 * growth) * self.last[1]
            weight, guess = dt * (1 + growth) / (1 + 2 * growth), guess + growth * self.last[2]
        (held, powers), coupling = self._powers(time, guess), self._coupling(time, guess)
        films = np.maximum(powers - self._powers(time, guess + 1e-6)[1], 0) / 1e-6
        power, film = powers.sum(axis=0), films.sum(axis=0)
        linear = coupling + sparse.diags_array(film)
        start = start + weight * (power + film * guess)
        weights = np.vstack([self.volumes, weight * self.diagonals, weight * linear.diagonal()])
        tables = np.vstack([self.heats, self.potentials, self.knots - guess.mean()])
        matrices, fixed, count = [*self.stiffness, linear], self._slot(held), len(self.volumes)
        start = start - weight * film * guess.mean()

        def at(place):
            free = self._invert(place, weights, tables)
            state = [np.where(self.held, a, b) for a, b in zip(fixed, free, strict=True)]
            values = self._at(tables, *state)
            heat = (self.volumes * values[:count]).sum(axis=0)
            flows = sum(matrix @ row for matrix, row in zip(matrices, values[count:], strict=True))
            return place, state, heat, (heat - start + weight * flows) * ~self.held

        unit = (
            self.volumes.T @ (self.heats[:, 1] - self.heats[:, 0]) / (self.knots[1] - self.knots[0])
        )
        unit += weight * self.diagonals.T @ (self.potentials[:, 1] - self.potentials[:, 0]) / 1e5
        place, state, heat, wrong = at((weights * self._at(tables, *self.state)).sum(axis=0))
        for iteration in range(ITERATIONS):
            for _ in range(SWEEPS * (iteration > 1) * (iteration % 2)):
                place, state, heat, wrong = at(place - wrong / 2)
            rises = tables[:, state[0] + 1] - tables[:, state[0]]
            slopes = (
                rises[count:]
                * unit
                * ~self.held
                / np.maximum((weights * rises).sum(axis=0), 1e-300)
            )
            tangent = sum(
                weight * m @ sparse.diags_array(s) for m, s in zip(matrices, slopes, strict=True)
            )
            tangent = sparse.diags_array(1.0 * ~self.held) @ tangent
            tangent = (
                (tangent + sparse.diags_array(unit - tangent.diagonal())).tocsr().sorted_indices()
            )
            change, before, base = unit * self._solve(tangent, -wrong), np.abs(wrong).sum(), place
            for share in 0.5 ** np.arange(6):
                place, state, heat, wrong = at(base + share * change)
                if np.abs(wrong).sum() < before:
                    break
            if (
                np.abs(wrong).sum()
                <= 1e-5 * np.abs(heat - self.heat).sum() + 1e-12 * np.abs(place).sum()
            ):
                break
        else:
            if not halvings:
                raise RuntimeError("The reference did not converge.")
            self.step(dt / 2, halvings - 1)
            return self.step(dt / 2, halvings - 1)
        temperature = self._at(self.knots, *state)
        values = self._at(tables, *state)[count:]
        drawn = heat - start + weight * sum(m @ v for m, v in zip(matrices, values, strict=True))
        let_in = let_in + weight * (powers - films * (temperature - guess)).sum(axis=1)
        let_in += np.bincount(self.holder[self.held], drawn[self.held], len(let_in))
        self.last = dt, heat - self.heat, temperature - self.temperature, let_in - self.let_in
        self.let_in = let_in
        self.time = self.time + dt
        self.heat = heat
        self.state = state
        self.temperature = temperature

    def solid_volume(self):
        return float((self.volumes * self._at(self.solids, *self.state)).sum())

    def probe(self, points, cells):
        """The temperatures at points in known cells."""
        weights = np.einsum(
            "ci,cik->ck", np.c_[points[:, : self.dim], np.ones(len(cells))], self.hats[cells]
        )
        return (weights * self.temperature[self.cells[cells]]).sum(axis=1)
