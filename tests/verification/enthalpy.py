"""A fixed-mesh enthalpy solver: the rival in the benchmarks, and the tests' independent reference.

Lumped P1 elements, BDF2 with variable steps, and the Kirchhoff transform, so that the stiffness
matrices are assembled once and no smoothing width is needed. Each step is a semi-smooth Newton
iteration on the nodal enthalpies. It shares the problem's description with the package, and
nothing of its step. A melting range must be linear, between phases that are alike. Serial only.
"""

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, geometry
from dolfinx import mesh as dmesh
from dolfinx.fem import petsc
from petsc4py import PETSc

import xmesh_dolfinx as xm
from xmesh_dolfinx.problem import STEFAN_BOLTZMANN

ITERATIONS, SWEEPS = 100, 8
HAS_MUMPS = PETSc.Sys.hasExternalPackage("mumps")
SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


def _value(value, *arguments):
    return value(*arguments) if callable(value) else value


class Linear:
    """Incomplete factors while they converge quickly, then multigrid, then a factorisation."""

    def __init__(self, matrix, dim):
        small = dim == 1 or matrix.getSize()[0] <= (2_000 if dim == 2 else 700)
        self.solvers, self.solves = [], 0
        self.rhs, self.solution = matrix.createVecs()
        methods = [
            ("bcgs", "ilu", 30 if dim == 2 else 300),
            ("gmres", "gamg", 150),
            ("preonly", "lu", 1),
        ]
        if dim == 2 and matrix.getSize()[0] < 50_000:
            del methods[1]
        for krylov, preconditioner, iterations in methods[-1:] if small else methods:
            ksp = PETSc.KSP().create(matrix.comm)
            ksp.setOperators(matrix)
            ksp.setType(krylov)
            ksp.setTolerances(rtol=1e-9, atol=0.0, max_it=iterations)
            ksp.getPC().setType(preconditioner)
            if preconditioner == "ilu":
                ksp.getPC().setFactorLevels(int(dim == 2))
            if preconditioner == "lu" and dim == 3 and not small and HAS_MUMPS:
                ksp.getPC().setFactorSolverType("mumps")
            self.solvers.append([ksp, 0])

    def solve(self, rhs):
        self.solves += 1
        self.rhs.array[:] = rhs
        for entry in self.solvers:
            ksp, rests_until = entry
            if rests_until <= self.solves:
                ksp.solve(self.rhs, self.solution)
                if ksp.getConvergedReason() > 0:
                    return self.solution.array.copy()
                entry[1] = self.solves + 50
        raise RuntimeError("The enthalpy solver's linear system is singular.")


class Enthalpy:
    """Has `time`, `temperature`, `step`, `run` and `solid_volume`, like `xm.Solver`."""

    def __init__(self, problem):
        self.problem, self.time, mesh = problem, problem.start_time, problem.mesh
        self.space = space = fem.functionspace(mesh, basix.ufl.element("P", mesh.basix_cell(), 1))
        self.x = space.tabulate_dof_coordinates().T
        self.temperature = fem.Function(space)
        self.ring = 2 * np.pi * ufl.SpatialCoordinate(mesh)[0] if problem.axisymmetric else 1.0
        self.materials = [
            m
            if isinstance(m, xm.Material)
            else xm.Material(m.density, 0.0, 0.0, *[xm.Phase(m.conductivity, m.specific_heat)] * 2)
            for m in problem.materials.values()
        ]
        self.melts = [isinstance(m, xm.Material) for m in problem.materials.values()]
        self._assemble()
        self._tabulate()
        self.held = np.zeros(self.x.shape[1], bool)
        self.walls = [self._wall(condition) for condition in problem.boundary_conditions]
        self.tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=1e-9 * np.ptp(self.x))
        self.matrix, self.part = (self.stiffness[0].duplicate() for _ in range(2))
        self.linear = Linear(self.matrix, mesh.topology.dim)
        self.vector, self.product = self.matrix.createVecs()
        self.heat = sum(
            volume
            * self._density(
                m,
                np.broadcast_to(_value(problem.initial_temperature_of(tag), self.x), volume.shape),
                problem.initial_phase == "liquid",
            )
            for tag, m, volume in zip(problem.materials, self.materials, self.volumes, strict=True)
        )
        self._spread_initial_front()
        self.last = None  # the previous step's length and change of enthalpy
        self.temperature.x.array[:] = self._invert(self.heat)[0]

    def _spread_initial_front(self):
        """Give the nodes beside an initial front the latent heat of their share of the cells."""
        problem, mesh = self.problem, self.problem.mesh
        if len(self.materials) > 1 or not callable(problem.initial_temperature):
            return
        (m,), cells = self.materials, self.space.dofmap.list
        liquid = problem.initial_temperature(self.x) + 0 * self.x[0] > m.liquidus
        cells = cells[np.ptp(liquid[cells] * 1, axis=1) > 0]
        if not len(cells):
            return
        points, weights = basix.make_quadrature(mesh.basix_cell(), 20)
        hats = np.column_stack([1 - points.sum(axis=1), points])
        corners = self.x[:, cells]
        inside = problem.initial_temperature((corners @ hats.T).reshape(3, -1))
        wet = (inside > m.liquidus).reshape(len(cells), len(points))
        edges = (corners[..., 1:] - corners[..., :1])[: mesh.topology.dim].transpose(1, 0, 2)
        if problem.axisymmetric:
            weights = weights * 2 * np.pi * (corners[0] @ hats.T)
        shares = (wet * weights) @ hats - liquid[cells] * (weights @ hats)
        heat = m.density * m.latent_heat * np.abs(np.linalg.det(edges))[:, None] * shares
        np.add.at(self.heat, cells, heat)

    def _assemble(self):
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        inside = fem.Function(fem.functionspace(self.problem.mesh, ("DG", 0)))
        weight = inside * self.ring
        stiffness = fem.form(weight * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx)
        volume, regions = fem.form(weight * v * ufl.dx), self.problem.regions()
        self.stiffness, self.volumes = [], []
        for k in range(len(self.materials)):
            inside.x.array[inside.function_space.dofmap.list[:, 0]] = regions == k
            self.stiffness.append(petsc.assemble_matrix(stiffness))
            self.stiffness[-1].assemble()
            self.volumes.append(fem.assemble_vector(volume).array.copy())

    @staticmethod
    def _density(material, temperature, liquid_at_melting):
        excess = temperature - material.liquidus
        liquid = (excess > 0) | ((excess == 0) & liquid_at_melting)
        capacity = np.where(liquid, material.liquid.specific_heat, material.solid.specific_heat)
        if width := material.liquidus - material.solidus:
            assert material.solid == material.liquid and material.liquid_fraction is None
            liquid = np.clip(1 + excess / width, 0, 1)
        return material.density * (capacity * excess + material.latent_heat * liquid)

    def _tabulate(self):
        """Each node's enthalpy against temperature, as a broken line with far ends."""
        points = np.ravel(sorted({(m.solidus, m.liquidus) for m in self.materials}))
        self.knots = np.array([points[0] - 1e5, *points, points[-1] + 1e5])
        upper = np.arange(len(self.knots)) % 2 == 0
        self.table = sum(
            np.outer(self._density(m, self.knots, upper), volume)
            for m, volume in zip(self.materials, self.volumes, strict=True)
        )
        self.nodes = np.arange(self.table.shape[1])
        self.diagonals = [stiffness.getDiagonal().array.copy() for stiffness in self.stiffness]
        self.outflow = sum(
            np.outer(self._kirchhoff(m, self.knots), diagonal)
            for m, diagonal in zip(self.materials, self.diagonals, strict=True)
        )

    @staticmethod
    def _kirchhoff(material, temperature):
        excess = temperature - material.liquidus
        return excess * np.where(
            excess > 0, material.liquid.conductivity, material.solid.conductivity
        )

    def _invert(self, heat, table=None):
        """The temperature, its derivative by the enthalpy, and the piece of the broken line."""
        table = self.table if table is None else table
        piece = (heat > table[1:-1]).sum(axis=0)
        low, high = table[piece, self.nodes], table[piece + 1, self.nodes]
        slope = np.diff(self.knots)[piece] / np.maximum(high - low, 1e-300)
        first = piece == 0
        return (
            np.where(
                first,
                self.knots[1] + slope * (heat - high),
                self.knots[piece] + slope * (heat - low),
            ),
            slope,
            piece,
        )

    def _wall(self, condition):
        mesh, dim = self.problem.mesh, self.problem.mesh.topology.dim - 1
        facets = condition.where
        if callable(facets):
            facets = dmesh.locate_entities_boundary(mesh, dim, facets)
        if self.problem.axisymmetric:  # The axis of revolution is no wall.
            axis = dmesh.locate_entities_boundary(mesh, dim, lambda x: x[0] < 1e-9 * np.ptp(self.x))
            facets = np.setdiff1d(facets, axis).astype(np.int32)
        nodes = fem.locate_dofs_topological(self.space, dim, facets)
        if isinstance(condition, xm.FixedTemperature):
            self.held[nodes] = True
            return condition, nodes, None
        ds = ufl.ds(
            domain=mesh,
            subdomain_data=dmesh.meshtags(
                mesh, dim, np.sort(facets), np.ones(len(facets), np.int32)
            ),
        )
        area = fem.assemble_vector(fem.form(self.ring * ufl.TestFunction(self.space) * ds(1)))
        return condition, nodes, area.array[nodes].copy()

    def loads(self, time):
        """Held temperatures, and the inflow as supply - conductance T - emission T⁴."""
        held, supply, conductance, emission = np.zeros((4, len(self.nodes)))
        for wall, nodes, area in self.walls:
            at = self.x[:, nodes], time
            if isinstance(wall, xm.FixedTemperature):
                held[nodes] = _value(wall.value, *at)
            elif isinstance(wall, xm.HeatFlux):
                supply[nodes] += area * _value(wall.value, *at)
            elif isinstance(wall, xm.Convection):
                conductance[nodes] += area * _value(wall.coefficient, *at)
                supply[nodes] += area * _value(wall.coefficient, *at) * _value(wall.ambient, *at)
            else:
                strength = STEFAN_BOLTZMANN * area * _value(wall.emissivity, *at)
                emission[nodes] += strength
                supply[nodes] += strength * _value(wall.ambient, *at) ** 4
        mesh = self.problem.mesh
        for source in self.problem.sources:
            if isinstance(source, xm.VolumeSource):
                supply += sum(self.volumes) * _value(source.value, self.x, time)
                continue
            dim, point = mesh.topology.dim, np.zeros((1, 3))
            point[0, :dim] = source.position_at(time, dim)
            near = geometry.compute_collisions_points(self.tree, point).links(0)
            nodes = self.space.dofmap.list[near]
            corners = np.concatenate(
                [self.x[:dim, nodes].transpose(1, 0, 2), np.ones((len(near), 1, dim + 1))], axis=1
            )
            weights = np.linalg.solve(corners, np.append(point[0, :dim], 1))
            best = weights.min(axis=1).argmax()
            supply[nodes[best]] += weights[best] * source.power_at(time)
        return held, supply, conductance, emission

    def _as_vector(self, values):
        self.vector.array[:] = values
        return self.vector

    def step(self, dt, halvings=8):
        time = self.time + dt
        held, supply, conductance, emission = self.loads(time - 1e-9 * dt)
        start, weight, heat = self.heat, dt, self.heat.copy()
        if self.last is not None and (growth := dt / self.last[0]) < 2.4:
            start = self.heat + growth**2 / (1 + 2 * growth) * self.last[1]
            weight = dt * (1 + growth) / (1 + 2 * growth)
            heat += growth * self.last[1]
        heat[self.held] = sum(
            volume[self.held]
            * self._density(m, held[self.held], self.problem.initial_phase == "liquid")
            for m, volume in zip(self.materials, self.volumes, strict=True)
        )
        low = self.knots[1]

        def residual(heat, temperature):
            radiated = emission * np.maximum(temperature, 0) ** 4
            result = heat - start - weight * (supply - conductance * temperature - radiated)
            for m, stiffness in zip(self.materials, self.stiffness, strict=True):
                stiffness.mult(self._as_vector(self._kirchhoff(m, temperature)), self.product)
                result += weight * self.product.array_r
            return result * ~self.held

        temperature = self._invert(heat)[0]
        if emission.any():  # An extrapolated enthalpy is too wild to linearise radiation at.
            heat = np.where(self.held, heat, self.heat)
            temperature = self._invert(heat)[0]
        wrong, own = residual(heat, temperature), None
        for iteration in range(ITERATIONS):
            # A node changes piece by its enthalpy plus its own part of the heat flows.
            if own is None or emission.any():
                film = conductance + 4 * emission * np.maximum(temperature, 0) ** 3
                own = self.table + weight * (self.outflow + np.outer(self.knots - low, film))
                unit = (own[1] - own[0]) / 1e5
            total = heat + weight * film * (temperature - low)
            for m, diagonal in zip(self.materials, self.diagonals, strict=True):
                total += weight * diagonal * self._kirchhoff(m, temperature)

            def state(total, heat=heat, temperature=temperature, own=own):
                warmth, _, piece = self._invert(total, own)
                end = np.maximum(piece, 1)
                rises = [t[piece + 1, self.nodes] - t[piece, self.nodes] for t in (self.table, own)]
                stored = (total - own[end, self.nodes]) * rises[0] / np.maximum(rises[1], 1e-300)
                stored += self.table[end, self.nodes]
                return np.where(self.held, heat, stored), np.where(self.held, temperature, warmth)

            for _ in range(SWEEPS * (iteration > 1)):
                total = total - wrong / 2
                heat, temperature = state(total)
                wrong = residual(heat, temperature)
            _, slope, piece = self._invert(total, own)
            slope *= unit * ~self.held
            for k, (m, stiffness) in enumerate(zip(self.materials, self.stiffness, strict=True)):
                liquid = self.knots[piece] >= m.liquidus
                conductivity = np.where(liquid, m.liquid.conductivity, m.solid.conductivity)
                target = self.part if k else self.matrix
                stiffness.copy(target, SAME)
                target.diagonalScale(None, self._as_vector(weight * conductivity * slope))
                if k:
                    self.matrix.axpy(1.0, target, SAME)
            self.matrix.diagonalScale(self._as_vector(~self.held), None)
            self.matrix.setDiagonal(self._as_vector(unit))
            change, before = unit * self.linear.solve(-wrong), np.abs(wrong).sum()
            for share in 0.5 ** np.arange(6):  # Full steps are fastest, but may cycle.
                heat, temperature = state(total + share * change)
                wrong = residual(heat, temperature)
                if iteration < 5 or np.abs(wrong).sum() < before:
                    break
            if (
                np.abs(wrong)
                <= 1e-6 * unit * np.ptp(temperature) + 1e-9 * (own[-2] - own[1] + unit)
            ).all():
                break
        else:
            if halvings == 0:
                raise RuntimeError("The enthalpy solver did not converge.")
            self.step(dt / 2, halvings - 1)
            self.step(dt / 2, halvings - 1)
            return
        heat = heat - wrong  # The next step takes up what is left.
        self.last, self.heat, self.time = (dt, heat - self.heat), heat, time
        self.temperature.x.array[:] = temperature

    @property
    def capacity_scale(self):
        return (self.table[1] - self.table[0]) / 1e5

    def run(self, end_time, dt):
        """Yield each step's length."""
        while self.time < end_time * (1 - 1e-12):
            length = min(_value(dt, self.time), end_time - self.time)
            self.step(length)
            yield length

    def probe(self, points, cells):
        """The temperatures at points in known cells."""
        return self.temperature.eval(points, cells)[:, 0]

    def solid_fraction(self, material):
        """At each node."""
        k = np.searchsorted(self.knots, material.solidus)
        low, high = self.table[k], self.table[k + 1]
        return np.clip(
            (high - self.heat) / np.maximum(high - low, 1e-9 * self.capacity_scale), 0, 1
        )

    def solid_volume(self):
        parts = zip(self.materials, self.melts, self.volumes, strict=True)
        return float(sum(melts * volume @ self.solid_fraction(m) for m, melts, volume in parts))
