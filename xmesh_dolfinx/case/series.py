"""A case's `{ table = ... }`: its keys, and the table on the clock of the run."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from ..errors import InputError
from .calendar import Calendar, moment
from .repeats import repeated
from .sections import Section
from .tables import Table, read_table

CURVE_KEYS = "table column temperature_column unit missing sheet decimal"
KEYS = f"{CURVE_KEYS} time_column time_unit date_order repeat"
PROFILE_KEYS = "table along column position_column unit missing sheet decimal"
# The units that the values of each key may have, if they are no temperatures.
SI = {
    "heat_flux": ("W/m²",),
    "power": ("W", "W/m", "W/m²"),
    "power_density": ("W/m³",),
    "conductivity": ("W/(m K)",),
    "specific_heat": ("J/(kg K)",),
    "mass_flow": ("kg/s", "kg/(m s)"),
    "surface_tension_slope": ("N/(m K)",),
    "viscosity": ("Pa s",),
    "buoyant_density": ("kg/m³",),
    **dict.fromkeys(["coefficient", "conductance"], ("W/(m² K)",)),
    **dict.fromkeys(["position", "head"], ("m",)),
    **dict.fromkeys(["emissivity", "liquid_fraction", "freezing_fraction"], ("",)),
    **dict.fromkeys(["velocity", "flux", "hydraulic_conductivity"], ("m/s",)),
}
# The years from 1990 to 2100, in Unix time and in a spreadsheet's days.
UNIX, SERIAL = (6.3e8, 4.1e9), (32874, 73051)


@dataclass(frozen=True)
class Series:
    """A table as a case uses it. Its times are the run's t, unless it is against temperature."""

    name: str  # of the file
    use: str  # the key that it is the value of
    table: Table
    is_temperature: bool
    origin: datetime | None  # the date of t = 0, if the table or the case has one

    @property
    def span(self) -> str:
        """Its first and last time."""
        first, last = (moment(self.origin, t) for t in self.table.times[[0, -1]].tolist())
        return f"starts at {first} and ends at {last}".replace("ends at t = ", "ends at ")


def table_options(section: Section, si: tuple[str, ...] | None, unit: str) -> dict[str, Any]:
    """The options of `read_table`, for values in one of the units `si`. `unit` is the case's."""
    keys = "column", "time_column", "temperature_column", "position_column", "sheet"
    options = {key: section.get(key) for key in keys}
    for name, given in options.items():
        for each in (
            given if name == "time_column" and isinstance(given, list) and given else [given]
        ):
            if isinstance(each, bool) or not isinstance(each, str | int | None):
                raise InputError(f"{name} must be a name in quotes or a number, but is {given!r}.")
    if options["temperature_column"] is not None:
        section.refuse("in a table against temperature", "time_column", "time_unit", "date_order")
    missing = section.get("missing")
    missing = missing if isinstance(missing, list | None) else [missing]
    if not all(isinstance(mark, str | int | float) for mark in missing or ()):
        raise InputError(f'missing must be a list such as [-9999, "NaN", ""], but is {missing!r}.')
    return {name: None if given == "" else given for name, given in options.items()} | {
        "missing": missing,
        "time_unit": section.choice("time_unit", "s", "min", "h", "d", "ms"),
        "unit": (section.choice("unit", "C", "K", "F", "°C", "°F") or "").lstrip("°") or None,
        "date_order": section.choice("date_order", "dmy", "mdy", "ymd"),
        "decimal": section.choice("decimal", ".", ","),
        "temperature_unit": unit,
        "si": si,
    }


def _from_unix_time(table: Table) -> Table:
    """Times that begin after the run has ended, as dates if they can count from 1970."""
    for per_second, name in ((1, "seconds"), (1000, "milliseconds")):
        if UNIX[0] <= (first := table.times[0] / per_second) <= UNIX[1]:
            return replace(
                table,
                times=(table.times - table.times[0]) / per_second,
                date=datetime.fromtimestamp(first, UTC),
                notices=[*table.notices, f"its times were read as {name} since 1970, in UTC"],
            )
    return table


def read_series(
    path: Path,
    use: str,
    options: dict[str, Any],
    calendar: Calendar,
    end: float,
    repeat: object = False,
    covers: bool = True,
) -> Series:
    """Read a table, and see that one against time `covers` the run if it must."""
    table = read_table(path, start=calendar.date, **options)
    if table.thermal and repeat:
        raise InputError(f"the table {path.name} is against temperature, and cannot repeat.")
    if table.thermal:
        return Series(path.name, use, table, False, None)
    if options["unit"] and options["si"]:
        raise InputError(f"the table {path.name} holds no temperatures. Remove the key unit.")
    if table.times[0] > end and not options["time_unit"]:
        table = _from_unix_time(table)
    origin = calendar.date or (table.date and table.date - timedelta(seconds=calendar.start))
    table = replace(table, times=table.times + calendar.offset(table, path.name))
    if repeat is not False:
        table = repeated(table, repeat, calendar, end)
    series = Series(path.name, use, table, options["si"] is None, origin)
    slack = 1e-12 * (end - calendar.start)
    if covers and (table.times[0] > calendar.start + slack or table.times[-1] < end - slack):
        raise InputError(
            f"the table {path.name} {series.span}, but the run goes from "
            f"{moment(origin, calendar.start)} to {moment(origin, end)}. Extend the table, shorten "
            "the run, set repeat = true, or correct its time_unit."
            + " Save a spreadsheet's day numbers as dates."
            * (SERIAL[0] < int(table.times[0]) < SERIAL[1])
        )
    return series
