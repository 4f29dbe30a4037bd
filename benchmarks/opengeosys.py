"""Runs a one-material problem in OpenGeoSys, which smears the front by a sigmoid."""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyvista
from lxml import etree
from lxml.builder import E

from tests.verification.enthalpy import Enthalpy

# The walls' temperatures are handed over at this many times, and are linear in between.
WALL_TIMES = 80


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
    steps = [_tag("pair", repeat=1, delta_t=float(dt)) for dt in np.diff(times)]
    stepping = _tag(
        "time_stepping",
        E.timesteps(*steps),
        type="FixedTimeStepping",
        t_initial=float(times[0]),
        t_end=float(times[-1] * (1 - 1e-12)),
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
        E.timesteps(_tag("pair", repeat=len(times), each_steps=every)),
        E.variables(E.variable("T")),
        type="VTK",
        prefix="out",
        suffix="_{:timestep}",
    )
    return E.time_loop(E.processes(process), output)


def _write(folder, problem, times, every, steepness):
    fixed = Enthalpy(problem)
    dim, x = problem.mesh.topology.dim, fixed.x.T
    cell = pyvista.CellType.TRIANGLE if dim == 2 else pyvista.CellType.TETRA
    body = pyvista.UnstructuredGrid({cell: fixed.space.dofmap.list}, x)
    initial = problem.initial_temperature
    body["initial"] = initial(fixed.x) if callable(initial) else np.full(len(x), initial)
    body.save(folder / "body.vtu")
    parameters = [_tag("parameter", name="initial", type="MeshNode", field_name="initial")]

    def part(name, nodes, fields):
        vertices = {pyvista.CellType.VERTEX: np.arange(len(nodes))[:, None]}
        mesh = pyvista.UnstructuredGrid(vertices, x[nodes])
        mesh.point_data["bulk_node_ids"] = nodes.astype(np.uint64)
        for key, values in fields.items():
            mesh.point_data[key] = values[nodes]
            parameters.append(
                _tag("parameter", name=key, type="MeshNode", mesh=name, field_name=key)
            )
        mesh.save(folder / f"{name}.vtu")
        return E.mesh(f"{name}.vtu")

    samples = times[:: max(1, len(times) // WALL_TIMES)]
    samples = np.union1d(samples, times[-1])
    held = {f"wall{k}": fixed.loads(t)[0] for k, t in enumerate(samples)}
    meshes = [E.mesh("body.vtu"), part("walls", np.flatnonzero(fixed.held), held)]
    pairs = [
        _tag("pair", time=float(t), parameter_name=key)
        for t, key in zip(samples, held, strict=True)
    ]
    parameters.append(
        _tag(
            "parameter",
            E.time_series(*pairs),
            name="wall",
            type="TimeDependentHeterogeneous",
        )
    )
    terms = [
        E.boundary_conditions(
            _tag("boundary_condition", mesh="walls", type="Dirichlet", parameter="wall")
        )
    ]
    if (power := fixed.loads(times[-1])[1]).any():
        meshes.append(part("sink", np.flatnonzero(power), {"power": power}))
        terms.append(
            E.source_terms(_tag("source_term", mesh="sink", type="Nodal", parameter="power"))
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
            )
        ),
        E.media(_medium(problem.material, steepness)),
        _time_loop(times, every),
        E.parameters(*parameters),
        E.process_variables(
            _tag(
                "process_variable",
                *terms,
                name="T",
                components=1,
                order=1,
                initial_condition="initial",
            )
        ),
        E.nonlinear_solvers(
            _tag(
                "nonlinear_solver",
                name="nonlinear",
                type="Picard",
                max_iter=60,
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
    return fixed


def run(problem, times, every, steepness, timeout):
    """The seconds in its time steps, the fixed mesh, and the temperatures after `every` steps.

    None if it diverges or runs out of time.
    """
    with TemporaryDirectory() as name:
        folder = Path(name)
        fixed = _write(folder, problem, times, every, steepness)
        program = next(Path(sys.prefix).glob("bin/ogs"))
        try:
            result = subprocess.run(
                [program, "case.prj"],
                cwd=folder,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OGS_ASM_THREADS": "1"},
                capture_output=True,
                text=True,
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            return None
        if result.returncode:
            if "nonlinear solver failed" in result.stdout.lower():
                return None
            raise RuntimeError(result.stdout[-2000:] + result.stderr)
        seconds = sum(map(float, re.findall(r"Time step #\d+ took (\S+) s", result.stdout)))
        steps = range(every, len(times), every)
        return seconds, fixed, [pyvista.read(folder / f"out_{k}.vtu")["T"] for k in steps]
