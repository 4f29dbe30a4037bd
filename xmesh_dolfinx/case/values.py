"""Numbers, formulas, tables and points of a case file, as the Python interface takes them."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, entities_to_geometry, locate_entities_boundary
from mpi4py import MPI

from ..arrays import Array
from ..errors import InputError, finite
from ..formulas import Formula, Lookup, variable
from ..parallel import box, on_root
from ..problem import Tabulated, Where
from ..problem.functions import Bounded, OfTemperature, Searched, Value, padded
from ..problem.properties import Enclosed
from . import pulses, series
from .calendar import Calendar
from .enclosures import enclose
from .peaks import peaks
from .sections import Section
from .tables import read_table
from .tables.units import CELSIUS

# The keys, other than a material's, whose values may depend on T.
THERMAL = ("heat_flux", "coefficient", "emissivity", "conductance", "power_density")


def beside(folder: Path, name: str) -> Path:
    """A file that a case names, with either kind of slash."""
    return folder / name.replace("\\", "/")


@dataclass
class Values:
    """Reads values for one case, and collects its tables and signals.

    Temperatures are in `unit`, and get `shift` added for the solver.
    """

    comm: MPI.Intracomm
    folder: Path
    axes: tuple[int, ...]
    calendar: Calendar
    end: float
    unit: str
    shift: float
    mesh: Mesh
    tables: list[series.Series] = field(default_factory=list)
    signals: list[pulses.Signal] = field(default_factory=list)
    temperatures: list[float] = field(default_factory=list)  # those given as numbers so far
    notices: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)  # of all tables
    data: dict[str, Lookup] = field(default_factory=dict)  # the named tables
    where: Where | None = None  # the boundary that they act on, or None for the body

    @property
    def axis_names(self) -> list[str]:
        """A mesh in the usual place has all three, as zeros; another only those it extends in."""
        usual = self.axes == tuple(range(len(self.axes)))
        return list("xyz") if usual else ["xyz"[axis] for axis in self.axes]

    @property
    def _absolute_zero(self) -> float:
        return -CELSIUS if self.unit == "C" else 0.0

    def _check_temperature(self, values: Any) -> None:
        if (least := np.min(values, initial=np.inf)) < self._absolute_zero:
            remedy = (
                'Set temperature_unit = "C" for Celsius.' if self.unit == "K" else "Correct it."
            )
            raise InputError(f"{least:g} {self.unit} is below absolute zero. {remedy}")

    def constant_temperature(self, section: Section, key: str) -> float:
        """A temperature that must be a number."""
        with section.about(key):
            self._check_temperature(section.number(key))
        self.temperatures.append(section.number(key))
        return section.number(key) + self.shift

    def melting_range(self, section: Section, key: str) -> Any:
        """One temperature, or a list whose first may be -inf."""
        if not isinstance(given := section[key], list):
            return self.constant_temperature(section, key)
        with section.about(key):
            known = [finite("Each end", end) for end in given[given[:1] == [-np.inf] :]]
            self._check_temperature(known)
        self.temperatures += known
        return [end + self.shift for end in given]

    def of_temperature(self, section: Section, key: str) -> Any:
        """A number, or a formula or a table of T as f(T)."""
        given, shift = section[key], self.shift
        with section.about(key):
            if isinstance(given, str):
                formula = Formula(given, ["T"], self.data)
                if formula.uses or key.endswith("_fraction"):
                    return Enclosed(
                        lambda temperature: formula(T=temperature - shift),
                        lambda low, high: enclose(formula, T=(low - shift, high - shift)),
                    )
                return float(formula())
            if isinstance(given, list):
                if not all(isinstance(row, list) and len(row) == 2 for row in given):
                    raise InputError("a list must hold pairs, such as [[20, 1.5], [100, 1.8]].")
                table = Tabulated([row[0] for row in given], [row[1] for row in given])
            elif isinstance(given, dict):
                table = self._curve(section.section(key, series.CURVE_KEYS), key)
            else:
                return section.number(key)
        return Tabulated([row + shift for row in table.temperatures], table.values)

    def _curve(self, section: Section, key: str) -> Tabulated:
        self.files.append(path := beside(self.folder, section.typed("table", str)))
        options = series.table_options(section, series.SI.get(key), self.unit)
        table = on_root(
            self.comm,
            lambda: read_table(path, timed=False, is_profile="along" in section, **options),
        )
        self.notices += [f"The table {path.name}: {notice}." for notice in table.notices]
        return Tabulated(table.times.tolist(), table.values.tolist())

    def profile(self, section: Section, key: str) -> Any:
        """A table of temperatures along an axis, as f(x). Beyond its rows, the end values hold."""
        spec = section.section(key, series.PROFILE_KEYS)
        with spec.about():
            names = self.axis_names[: len(self.axes)]
            axis = names.index(spec.choice("along", *names) or spec["along"])
            table, shift = self._curve(spec, key), self.shift
        low, high = np.array(box(self.comm, self.mesh.geometry.x))[:, axis]
        rows = table.temperatures
        said = f"goes from {rows[0]:g} to {rows[-1]:g} m, and the body from {low:g} to {high:g} m"
        if rows[0] >= high or rows[-1] <= low:
            raise InputError(f"{spec.label} {said}. Give its positions as the mesh has them.")
        if max(rows[0] - low, high - rows[-1]) > 1e-9 * (high - low):
            self.notices.append(f"The profile {spec['table']} {said}. Its end values are held.")
        return lambda x: table(x[axis]) + shift

    def name_table(self, name: str, given: Any) -> None:
        """Let formulas use a table of [data]."""
        section = Section(f"[data] {name}", given, series.KEYS)
        with section.about():
            table = self.read(section, ()).table
        self.data[variable(name)] = Lookup("T" if table.thermal else "t", table.times, table.values)

    def read(self, section: Section, si: Any, covers: bool = True) -> series.Series:
        """The table that a section names, whose values are in one of the units `si`."""
        self.files.append(path := beside(self.folder, section.typed("table", str)))
        options, repeat = series.table_options(section, si, self.unit), section.get("repeat", False)
        run = self.calendar, self.end, repeat, covers
        self.tables.append(
            on_root(self.comm, lambda: series.read_series(path, section.label, options, *run))
        )
        return self.tables[-1]

    @property
    def _typical(self) -> Array:
        """Two temperatures at which a formula of T is searched for pulses and spots."""
        known = self.temperatures or [20 + CELSIUS * (self.unit == "K")]
        return np.array([min(known), max(known)])

    def value(
        self, section: Section, key: str, *, temperature: bool = False, timed: bool = True
    ) -> Value:
        """A number, f(x, t), or f(x) if it is not `timed`."""
        given, shift = section[key], self.shift * temperature
        if not isinstance(given, str) and not (timed and isinstance(given, dict)):
            return self.constant_temperature(section, key) if temperature else section.number(key)
        with section.about(key):
            if isinstance(given, dict):
                table = self._table(section.section(key, series.KEYS), key)
                if isinstance(table, Tabulated):
                    return OfTemperature(table)
                return Searched(lambda x, t: table(t) + shift, table.pulses)
            formula = Formula(
                given,
                self.axis_names + ["t"] * timed + ["T"] * (timed and not temperature),
                self.data,
            )
            corners = self._corners(f"{section.label} {key}", formula)

        def function(x: Array, t: float = 0.0) -> Any:
            result = formula(t=t, **dict(zip(self.axis_names, x, strict=False)))
            if temperature and np.less(result, self._absolute_zero).any():
                with section.about(key):
                    self._check_temperature(result)
            return result + shift

        def thermal(x: Array, t: float, warmth: Array) -> Any:
            return formula(
                t=t, T=warmth - self.shift, **dict(zip(self.axis_names, x, strict=False))
            )

        chosen = thermal if "T" in formula.uses else function
        if formula.uses <= {"t", "T"}:
            return Searched(chosen, corners)
        span = self.calendar.start, self.end if "t" in formula.uses else self.calendar.start
        return Bounded(chosen, corners, partial(self._bounds, formula, shift), span)

    def _bounds(
        self, formula: Formula, shift: float, low: Array, high: Array, start: Array, end: Array
    ) -> Array:
        box = zip(self.axis_names, zip(padded(low), padded(high), strict=True), strict=False)
        warmth = self._typical.mean() + 0 * start
        return np.array(enclose(formula, t=(start, end), T=warmth, **dict(box))) + shift

    def of_time(self, section: Section, key: str, given: Any) -> Searched:
        """A number, a formula of t or a table, as f(t)."""
        with section.about(key):
            if isinstance(given, dict):
                return self._table(Section(f"{section.label} {key}", given, series.KEYS), key)
            if isinstance(given, str):
                formula = Formula(given, ["t"], self.data)
                corners = self._corners(f"{section.label} {key}", formula)
                return Searched(lambda t: formula(t=t), corners)
            number = finite("it", given)
            return Searched(lambda t: number)

    def coordinates(self, label: str, given: object) -> list[Any]:
        """The entries of a point that the mesh extends along; all three may be given."""
        dim = len(self.axes)
        if isinstance(given, int | float) and dim == 1:
            return [given]
        if not isinstance(given, list) or len(given) not in (dim, 3):
            raise InputError(
                f"{label} must be a list of {dim} coordinates in metres, but is {given!r}."
            )
        if len(given) == dim:
            return given
        if any(given[axis] != 0 for axis in range(3) if axis not in self.axes):
            raise InputError(
                f"{label} at {given} lies outside the {dim}D mesh. Give {dim} coordinates."
            )
        return [given[axis] for axis in self.axes]

    def _corners(self, use: str, formula: Formula) -> Array:
        """The times at which a formula switches, and some within each of its other pulses."""
        if "t" not in formula.uses:
            return np.zeros(0)
        x: dict[str, Array] = {}
        points: list[dict[str, float]] = [{}]
        places, start = 1, self.calendar.start
        if formula.uses != {"t"}:
            nodes = self._nodes()
            places = max(self.comm.allreduce(len(nodes)), 1)
            x = dict(zip(self.axis_names, nodes.T.copy(), strict=False))
            if "T" in formula.uses:
                x = {name: np.tile(row, 2) for name, row in x.items()}
                x["T"], places = np.repeat(self._typical, len(nodes)), 2 * places
            points = pulses.diagonal(self.comm, x)
        corners = on_root(self.comm, lambda: pulses.switches(formula, start, self.end, points))
        more, complete = peaks(self.comm, formula, x, places, np.r_[start, corners, self.end])
        corners = np.union1d(corners, more)
        self.signals.append(
            pulses.Signal(use, corners, lambda t: formula(t=t, **x), places, complete)
        )
        return corners

    def _nodes(self) -> Array:
        """This rank's share of the nodes that the values act on; once for each facet, if any."""
        mesh, facets, dim = self.mesh, self.where, self.mesh.topology.dim
        if facets is None:
            return mesh.geometry.x[: mesh.geometry.index_map().size_local]
        if callable(where := facets):
            nodes = mesh.geometry.x[: mesh.geometry.index_map().size_local]
            nodes = nodes[np.broadcast_to(where(nodes.T), len(nodes)) != 0]
            if self.comm.allreduce(len(nodes)):
                return nodes
            # The part lies between the nodes, so any of the boundary's may be its nearest.
            facets = locate_entities_boundary(mesh, dim - 1, lambda x: np.ones(x.shape[1], bool))
        mesh.topology.create_connectivity(dim - 1, dim)
        facets = np.asarray(facets, np.int32)
        owned = facets[facets < mesh.topology.index_map(dim - 1).size_local]
        return mesh.geometry.x[entities_to_geometry(mesh, dim - 1, owned).ravel()]

    def _table(self, section: Section, key: str) -> Any:
        """A `Searched` function of t, or a `Tabulated` one of T."""
        read = self.read(section, series.SI.get(key))
        table, corners = read.table, np.array(read.table.corners())
        if table.thermal and key not in THERMAL:
            raise InputError(
                f"the table {read.name} is against temperature, but this value cannot depend on T. "
                'Give one against time; if it has a time, name it with time_column = "...".'
            )
        if table.thermal:
            return Tabulated((table.times + self.shift).tolist(), table.values.tolist())
        self.signals.append(
            pulses.Signal(read.use, corners, lambda t: np.interp(t, table.times, table.values))
        )
        return Searched(table, corners)
