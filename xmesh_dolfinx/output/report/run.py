"""A folder of results, read for its report."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np

from ...answers.questions import TEMPERATURE, TIME
from .. import history
from ..history import REPORTED
from .clock import Clock
from .units import scaled


class Run:
    """Its series begin at the start of the run, but for the `reported` ones and the `flows`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.about = folder, json.loads((folder / "run.json").read_text("utf-8"))
        about, table = self.about, history.read(folder / "history.csv")
        self.reported = dict(zip(REPORTED, table[2:], strict=False))
        self.flows, more = np.split(table[2 + len(REPORTED) :], [len(about["loads"])])
        start = np.array(about["start"], float)
        self.times, self.volumes, *rest = np.column_stack([start, np.vstack([table[:2], more])])
        self.probes = dict(zip(about["probes"], rest, strict=False))
        self.measures = dict(zip(about["measures"], rest[len(self.probes) :], strict=True))
        heats = np.cumsum(self.flows * self.reported["dt"], axis=1)
        self.heats = np.insert(heats, 0, 0, axis=1)
        self.checks = history.read(folder / "checks.csv")
        self.clock = Clock(self.times, about.get("date") and datetime.fromisoformat(about["date"]))
        dim = about["dimension"] + about["axisymmetric"]
        self.volume, self.per = ("m", "m²", "m³")[dim - 1], ("/m²", "/m", "")[dim - 1]
        self.degrees = {"C": "°C"}.get(about["unit"], about["unit"])

    def unit(self, unit: str, size: float) -> tuple[float, str]:
        """A unit that suits values of that `size`, and how many of the SI `unit` it has."""
        if unit == TIME:
            return self.clock.size, self.clock.unit
        return (1.0, self.degrees) if unit == TEMPERATURE else scaled(unit, size)
