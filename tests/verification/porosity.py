"""The enthalpy-porosity method on a fixed mesh, as codes for melting with convection have it.

Taylor-Hood elements and a lumped P1 temperature, solved together by Newton's method with BDF2. The
liquid fraction is smoothed over a `width`, and a Carman-Kozeny `drag` stops the solid. Serial.
"""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from dolfinx.fem import petsc
from petsc4py import PETSc

ITERATIONS, TOLERANCE = 20, 1e-3


class Porosity:
    """For one pure material with held walls in 2D. `drag` is in kg/(m³ s), and `width` in K."""

    def __init__(self, problem, drag, width):
        mesh, m, self.time, self._last = problem.mesh, problem.material, 0.0, np.inf
        linear = basix.ufl.element("P", "triangle", 1)
        quadratic = basix.ufl.element("P", "triangle", 2, shape=(2,))
        space = fem.functionspace(mesh, basix.ufl.mixed_element([quadratic, linear, linear]))
        self._states = now, *_ = [fem.Function(space) for _ in range(3)]
        self._weights = fem.Constant(mesh, np.zeros(3))
        drag, width = fem.Constant(mesh, float(drag)), fem.Constant(mesh, float(width))
        (u, p, t), (v, q, s) = ufl.split(now), ufl.TestFunctions(space)

        def liquid(t):
            return (1 + ufl.tanh(2 * t / width)) / 2

        def heat(t):
            molten = (t + ufl.sqrt(t**2 + width**2 / 16)) / 2
            sensible = m.solid.specific_heat * (t - molten) + m.liquid.specific_heat * molten
            return m.density * (sensible + m.latent_heat * liquid(t))

        past = [ufl.split(state) for state in self._states]
        pace = sum(self._weights[k] * past[k][0] for k in range(3))
        warming = sum(self._weights[k] * heat(past[k][2]) for k in range(3))
        force = m.density * (
            pace + ufl.grad(u) * u + m.expansion * t * ufl.as_vector(problem.flow.gravity)
        )
        force += drag * (1 - liquid(t)) ** 2 / (liquid(t) ** 3 + 1e-3) * u
        flows = ufl.dot(force, v) + m.viscosity * ufl.inner(ufl.grad(u), ufl.grad(v))
        flows -= p * ufl.div(v) + q * (ufl.div(u) + 1e-10 / m.viscosity * p)
        conductivity = m.solid.conductivity + liquid(t) * (
            m.liquid.conductivity - m.solid.conductivity
        )
        flows += m.density * m.liquid.specific_heat * ufl.dot(u, ufl.grad(t)) * s
        flows += conductivity * ufl.dot(ufl.grad(t), ufl.grad(s))
        corners = {"quadrature_points": np.eye(3, 2), "quadrature_weights": np.full(3, 1 / 6)}
        lumped = ufl.dx(metadata={"quadrature_rule": "custom", **corners})
        residual = flows * ufl.dx(degree=4) + warming * s * lumped
        self._residual, self._tangent = fem.form([residual, ufl.derivative(residual, now)])
        self._shares = fem.form([liquid(t) * lumped, (1 + 0 * t) * ufl.dx(mesh)])

        self._warmths = np.ravel(space.sub(2).collapse()[1])
        now.x.array[self._warmths] = problem.initial_temperature - m.liquidus
        self._states[1].x.array[:] = now.x.array
        mesh.topology.create_connectivity(1, 2)
        fixed = [
            fem.locate_dofs_topological(
                space.sub(0), 1, dmesh.exterior_facet_indices(mesh.topology)
            )
        ]
        for wall in problem.boundary_conditions:
            facets = dmesh.locate_entities_boundary(mesh, 1, wall.where)
            fixed.append(fem.locate_dofs_topological(space.sub(2), 1, facets))
            now.x.array[fixed[-1]] = wall.value - m.liquidus
        self._fixed, knots = np.concatenate(fixed), np.sinh(np.linspace(-7, 7, 2001))
        heats = (
            m.latent_heat * np.tanh(2 * knots) / 2 + m.liquid.specific_heat * width.value * knots
        )
        self._heats = knots * width.value, heats
        self._matrix = petsc.create_matrix(self._tangent)
        self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._renew()

    def _renew(self):
        """A factorisation that has failed once goes on failing."""
        self._ksp = PETSc.KSP().create(self._matrix.comm)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("lu")
        self._ksp.getPC().setFactorSolverType("mumps")

    def _newton(self):
        now, (change, rhs) = self._states[0].x.array, self._matrix.createVecs()
        for _ in range(ITERATIONS):
            self._matrix.zeroEntries()
            petsc.assemble_matrix(self._matrix, self._tangent).assemble()
            self._matrix.zeroRows(self._fixed)
            rhs.array[:] = -fem.assemble_vector(self._residual).array
            rhs.array[self._fixed] = 0
            self._ksp.solve(rhs, change)
            step, t = change.array.copy(), now[self._warmths]
            largest = np.abs(step[self._warmths]).max()
            if not largest < 3 * np.ptp(t):
                self._renew()
                return False
            # A node goes no further than the heat that the tangent gave it takes it.
            knots, heats = self._heats
            heat = np.interp(t, knots, heats)
            heat += np.interp(t, knots, np.gradient(heats, knots)) * step[self._warmths]
            reach = np.abs(np.interp(heat, heats, knots) - t)
            step[self._warmths] = np.clip(step[self._warmths], -reach, reach)
            now += step
            if largest < TOLERANCE * np.ptp(t):
                return True
        return False

    def step(self, dt, halvings=5):
        """In halves, if Newton's method fails."""
        (now, old, older), growth = (state.x.array for state in self._states), dt / self._last
        growth *= growth < 2.4
        weights = (1 + 2 * growth) / (1 + growth), -(1 + growth), growth**2 / (1 + growth)
        self._weights.value, start = np.divide(weights, dt), now.copy()
        if self._newton():
            older[:], self.time, self._last = old, self.time + dt, dt
            old[:] = now
            return
        if not halvings:
            raise RuntimeError("The enthalpy-porosity method did not converge.")
        now[:] = start
        self.step(dt / 2, halvings - 1)
        self.step(dt / 2, halvings - 1)

    def melt_shares(self, times, steps):
        """The liquid share at each of `times`, in about so many equal steps."""
        shares = []
        for end in times:
            count = max(round(steps * (end - self.time) / times[-1]), 1)
            for dt in [(end - self.time) / count] * count:
                self.step(dt)
            shares.append(np.divide(*map(fem.assemble_scalar, self._shares)))
        return np.array(shares)
