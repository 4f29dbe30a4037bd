"""Melting and freezing with a sharp front: the X-MESH method on DOLFINx."""

try:
    # isort: off
    from mpi4py import MPI  # noqa: F401  (the DOLFINx wheels need it loaded first)
    import dolfinx
    import petsc4py  # noqa: F401

    # isort: on
except (ImportError, RuntimeError) as error:
    raise ImportError(
        f"xmesh-dolfinx needs DOLFINx 0.11 with PETSc and MPI, but importing them failed: {error}\n"
        'Activate your conda or Spack environment, or run pip install ".[dolfinx]" in the '
        "project's folder to get them as wheels (Linux x86-64)."
    ) from None
if not dolfinx.__version__.startswith("0.11"):
    raise ImportError(
        f"xmesh-dolfinx needs DOLFINx 0.11, but found {dolfinx.__version__}. Install that "
        'release, or run pip install ".[dolfinx]" in a new virtual environment.'
    )

from . import exact, forms
from .answers import Measure, Questions, Result
from .case import Case, load_case
from .errors import ConvergenceError, InputError
from .front.relaying import Relay
from .meshes import Group, MeshData, interval, mesh_from_geo, read_mesh, rectangle
from .output import FieldWriter, Results, progress, read_state
from .parallel import abort_on_error
from .passes import Solution, solve
from .problem import (
    Buoyancy,
    Contact,
    Convection,
    FixedTemperature,
    Fluid,
    Head,
    HeatFlux,
    Material,
    Passive,
    Phase,
    PointSource,
    Radiation,
    Seepage,
    Slip,
    StefanProblem,
    Tabulated,
    Timed,
    Translation,
    VolumeSource,
    named_material,
)
from .solver import Solver, SpinUp, StepReport
from .study import Calibration, Convergence, Estimate, calibrate, converge, sweep
from .version import __version__

__all__ = [
    "Buoyancy",
    "Calibration",
    "Case",
    "Contact",
    "Convection",
    "Convergence",
    "ConvergenceError",
    "Estimate",
    "FieldWriter",
    "FixedTemperature",
    "Fluid",
    "Slip",
    "Group",
    "Head",
    "HeatFlux",
    "InputError",
    "Material",
    "Measure",
    "MeshData",
    "Passive",
    "Phase",
    "PointSource",
    "Questions",
    "Radiation",
    "Relay",
    "Result",
    "Results",
    "Seepage",
    "Solution",
    "Solver",
    "SpinUp",
    "StefanProblem",
    "StepReport",
    "Tabulated",
    "Timed",
    "Translation",
    "VolumeSource",
    "__version__",
    "abort_on_error",
    "calibrate",
    "converge",
    "exact",
    "forms",
    "interval",
    "load_case",
    "mesh_from_geo",
    "named_material",
    "progress",
    "read_mesh",
    "read_state",
    "rectangle",
    "solve",
    "sweep",
]
