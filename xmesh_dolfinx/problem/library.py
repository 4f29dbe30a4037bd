"""Named materials, in kelvin. docs/case-files.md gives the source of each number."""

from ..errors import InputError, suggestion
from .materials import Material, Phase

# Each has the density of its liquid, and the properties of its phases at the melting point.
_MATERIALS = {
    "water": Material(1000.0, 3.3e5, 273.15, Phase(2.1, 2090.0), Phase(0.6, 4185.0)),
    "paraffin": Material(770.0, 2.222e5, 301.15, Phase(0.2, 2000.0), Phase(0.2, 2000.0)),
    "aluminium": Material(2377.0, 3.969e5, 933.47, Phase(208.1, 1221.0), Phase(90.4, 1177.0)),
}


def named_material(name: str) -> Material:
    """Water, paraffin (Rubitherm RT28HC) or aluminium, with its melting point in kelvin."""
    key = str(name).strip().lower().replace("aluminum", "aluminium")
    if key not in _MATERIALS:
        raise InputError(f"There is no named material {name!r}. {suggestion(name, _MATERIALS)}")
    return _MATERIALS[key]
