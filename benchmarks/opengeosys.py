"""Runs a one-material problem in OpenGeoSys, which smears the front by a sigmoid."""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyvista
from dolfinx import mesh as dmesh
from lxml import etree
from lxml.builder import E
from scipy import sparse
from scipy.special import expit

import xmesh_dolfinx as xm

SIMPLICES = [getattr(pyvista.CellType, name) for name in ("VERTEX", "LINE", "TRIANGLE", "TETRA")]


def _tag(tag, *children, **fields):
    return E(tag, *(E(key, str(value)) for key, value in fields.items()), *children)


def _property(name, kind="Constant", **fields):
    return _tag("property", name=name, type=kind, **fields)


def _medium(material, steepness):
    phases = [
        _tag(
            "phase",
            E.properties(
                _property("thermal_conductivity", value=phase.conductivity),
                _property("specific_heat_capacity", value=phase.specific_heat),
                _property("density", value=material.density),
            ),
            type=kind,
        )
        for kind, phase in (
            ("AqueousLiquid", material.liquid),
            ("FrozenLiquid", material.solid),
            ("Solid", material.solid),
        )
    ]
    return E.medium(
        E.phases(*phases),
        E.properties(
            _property("porosity", value=1),
            _property(
                "frozen_liquid_saturation",
                "Sigmoid",
                steepness=-steepness,
                midpoint=material.melting_temperature,
                lower_bound=0,
                upper_bound=1,
                independent_variable="temperature",
            ),
            _property("density", "VolumeFractionAverage"),
            _property("thermal_conductivity", "VolumeFractionAverage"),
            _property(
                "specific_heat_capacity",
                "SpecificHeatCapacityWithLatentHeat",
                specific_latent_heat=material.latent_heat,
            ),
        ),
        id="0",
    )


def _time_loop(times, every):
    """Its steps are no longer than those of `times`, and shorter where it converges slowly."""
    # It ends early if round-off leaves a step just short of an output, so none adds up to one.
    lengths = np.diff(times) * (1 + 1e-6)
    stepping = _tag(
        "time_stepping",
        type="IterationNumberBasedTimeStepping",
        t_initial=times[0],
        t_end=times[-1],
        initial_dt=lengths.min(),
        minimum_dt=lengths.min() / 1e4,
        maximum_dt=lengths.max(),
        number_iterations="1 10 20",
        multiplier="1.5 1.1 0.6",
    )
    process = E.process(
        E.nonlinear_solver("nonlinear"),
        _tag("convergence_criterion", type="DeltaX", norm_type="INFINITY_N", abstol=1e-3),
        _tag("time_discretization", type="BackwardEuler"),
        stepping,
        ref="heat",
    )
    output = _tag(
        "output",
        E.fixed_output_times(" ".join(map(str, times[every::every]))),
        E.timesteps(_tag("pair", repeat=1, each_steps=10**9)),
        E.variables(E.variable("T")),
        type="VTK",
        prefix="out",
        suffix="_{:timestep}",
    )
    return E.time_loop(E.processes(process), output)


def _facets(fixed, nodes):
    """The facets of the boundary whose corners are all among `nodes`, by their places in those."""
    mesh = fixed.problem.mesh
    mesh.topology.create_connectivity(dim := mesh.topology.dim - 1, dim + 1)
    dofs = np.zeros(len(fixed.nodes), int)
    dofs[mesh.geometry.dofmaps[0]] = fixed.space.dofmap.list
    corners = dofs[
        dmesh.entities_to_geometry(mesh, dim, dmesh.exterior_facet_indices(mesh.topology))
    ]
    return np.searchsorted(nodes, corners[np.isin(corners, nodes).all(axis=1)])


def _write(folder, fixed, times, every, steepness):
    """Fluxes and sources are handed over as the nodal loads that `fixed` has at the `times`."""
    problem, x, meshes, parameters = fixed.problem, fixed.x.T, [], []

    def part(name, nodes, cells, **fields):
        """Save a mesh. Each field is a parameter: one array, or one for each of the times."""
        mesh = pyvista.UnstructuredGrid({SIMPLICES[cells.shape[1] - 1]: cells}, x[nodes])
        mesh.point_data["bulk_node_ids"] = nodes.astype(np.uint64)
        for key, values in fields.items():
            rows = np.atleast_2d(values)
            rows = rows if np.ptp(rows, axis=0).any() else rows[:1]
            keys = (
                [f"{name}_{key}{k}" for k in range(len(rows))]
                if len(rows) > 1
                else [f"{name}_{key}"]
            )
            for each, row in zip(keys, rows, strict=True):
                mesh.point_data[each] = row
                parameters.append(
                    _tag("parameter", name=each, type="MeshNode", mesh=name, field_name=each)
                )
            if len(rows) > 1:
                pairs = zip(times.tolist(), keys, strict=True)
                series = E.time_series(*(_tag("pair", time=t, parameter_name=k) for t, k in pairs))
                kind = "TimeDependentHeterogeneous"
                parameters.append(_tag("parameter", series, name=f"{name}_{key}", type=kind))
        mesh.save(folder / f"{name}.vtu")
        meshes.append(E.mesh(f"{name}.vtu", axially_symmetric=str(problem.axisymmetric).lower()))

    def at(value, nodes):
        given = (value(fixed.x[:, nodes], t) if callable(value) else value for t in times)
        return np.array([each + np.zeros(len(nodes)) for each in given])

    start = problem.initial_temperature_of(*problem.materials)
    start = start(fixed.x) if callable(start) else np.full(len(x), start)
    part("body", fixed.nodes, fixed.space.dofmap.list, start=start)
    conditions, sources = [], []
    for k, (wall, nodes, _) in enumerate(fixed.walls):
        name, nodes = f"wall{k}", np.sort(nodes)
        if isinstance(wall, xm.FixedTemperature):
            part(name, nodes, np.arange(len(nodes))[:, None], T=at(wall.value, nodes))
            conditions.append({"mesh": name, "type": "Dirichlet", "parameter": f"{name}_T"})
        elif isinstance(wall, xm.Convection):
            film = {"h": at(wall.coefficient, nodes), "T": at(wall.ambient, nodes)}
            part(name, nodes, _facets(fixed, nodes), **film)
            conditions.append(
                {"mesh": name, "type": "Robin", "alpha": f"{name}_h", "u_0": f"{name}_T"}
            )
    if not any(isinstance(wall, xm.Convection) for wall, _, _ in fixed.walls):
        power = sparse.vstack([sparse.csr_array(fixed.loads(t)[1][None]) for t in times])
        if len(nodes := np.unique(power.indices)):
            part("heat", nodes, np.arange(len(nodes))[:, None], power=power[:, nodes].toarray())
            sources.append({"mesh": "heat", "type": "Nodal", "parameter": "heat_power"})
    terms = (
        E.boundary_conditions(*(_tag("boundary_condition", **each) for each in conditions)),
        E.source_terms(*(_tag("source_term", **each) for each in sources)),
    )
    project = E.OpenGeoSysProject(
        E.meshes(*meshes),
        E.processes(
            _tag(
                "process",
                E.process_variables(E.process_variable("T")),
                name="heat",
                type="HEAT_CONDUCTION",
                integration_order=2,
                mass_lumping="true",
            )
        ),
        E.media(_medium(fixed.materials[0], steepness)),
        _time_loop(times, every),
        E.parameters(*parameters),
        E.process_variables(
            _tag(
                "process_variable",
                *terms,
                name="T",
                components=1,
                order=1,
                initial_condition="body_start",
            )
        ),
        E.nonlinear_solvers(
            _tag(
                "nonlinear_solver",
                name="nonlinear",
                type="Picard",
                max_iter=30,
                linear_solver="linear",
            )
        ),
        E.linear_solvers(
            _tag(
                "linear_solver",
                _tag(
                    "eigen",
                    solver_type="CG",
                    precon_type="DIAGONAL",
                    max_iteration_step=5000,
                    error_tolerance=1e-9,
                ),
                name="linear",
            )
        ),
    )
    etree.ElementTree(project).write(folder / "case.prj", xml_declaration=True)


def run(fixed, stops, steepness, timeout):
    """Run the problem of an `Enthalpy` in steps that end at `stops`, a row for each output.

    Returns the seconds in its steps, and the temperatures and frozen shares at the outputs.
    There are none if it diverges or runs out of time.
    """
    times, every = np.r_[fixed.problem.start_time, stops.ravel()], stops.shape[1]
    with TemporaryDirectory() as name:
        _write(folder := Path(name), fixed, times, every, steepness)
        try:
            result = subprocess.run(
                [next(Path(sys.prefix).glob("bin/ogs")), "case.prj"],
                cwd=folder,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OGS_ASM_THREADS": "1"},
                capture_output=True,
                text=True,
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            return timeout, []
        seconds = sum(map(float, re.findall(r"Time step #\d+ took (\S+) s", result.stdout)))
        if result.returncode:
            if "nonlinear solver failed" in result.stdout.lower():
                return seconds, []
            raise RuntimeError(result.stdout[-2000:] + result.stderr)
        saved = etree.parse(folder / "out.pvd").findall(".//DataSet")
        then = np.array([float(each.get("timestep")) for each in saved])
        nearest = np.abs(then - stops[:, -1:]).argmin(axis=1)
        assert np.allclose(then[nearest], stops[:, -1], atol=0)
        fields = [pyvista.read(folder / saved[k].get("file"))["T"] for k in nearest]
    melting = fixed.materials[0].melting_temperature
    return seconds, [(field, expit(steepness * (melting - field))) for field in fields]
