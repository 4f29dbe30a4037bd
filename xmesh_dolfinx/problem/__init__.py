"""Materials, conditions and sources: the validated, immutable description of a problem."""

from .conditions import (
    STEFAN_BOLTZMANN,
    Condition,
    Contact,
    Convection,
    FixedTemperature,
    Fluid,
    HeatFlux,
    Radiation,
    Where,
)
from .domain import check_mesh
from .flows import Buoyancy, Flow, Head, Seepage, Slip, Translation
from .functions import Timed
from .library import named_material
from .materials import Material, Passive, Phase
from .properties import Tabulated
from .sources import PointSource, VolumeSource
from .stefan import StefanProblem
from .stored import StoredState

__all__ = [
    "STEFAN_BOLTZMANN",
    "Buoyancy",
    "Condition",
    "Contact",
    "Convection",
    "FixedTemperature",
    "Fluid",
    "Slip",
    "Flow",
    "Head",
    "HeatFlux",
    "Material",
    "Passive",
    "Phase",
    "PointSource",
    "Radiation",
    "Seepage",
    "StefanProblem",
    "StoredState",
    "Tabulated",
    "Timed",
    "Translation",
    "VolumeSource",
    "Where",
    "check_mesh",
    "named_material",
]
