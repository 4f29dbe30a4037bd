"""Sweeps and calibrations, against Neumann's solution."""

import csv
import json
import re
import signal
from dataclasses import replace

import numpy as np
import pytest
from support import CLI, COMM, python, write
from test_interrupts import interrupt

import xmesh_dolfinx as xm
from tests.verification.cases import WATER
from xmesh_dolfinx.cli import main

CASE = """
temperature_unit = "C"
[parameters]
k = 1.5
latent = 2.5e5
cold = -10
twin = 1
idle = 1
[mesh]
interval = 0.1
size = 0.002
[[material]]
density = 1000
latent_heat = "latent"
melting_temperature = 0
solid = { conductivity = "k * twin", specific_heat = 2090 }
liquid = { conductivity = 0.6, specific_heat = 4185 }
[initial]
temperature = 4
[[boundary]]
on = "start"
temperature = "cold"
[time]
end = "1 h"
[output]
every = "20 min"
probes = { near = [0.005], far = [0.025] }
[[measure]]
name = "ice"
kind = "depth"
line = [[0], [0.1]]
where = "T < 0"
[[measure]]
name = "heat"
kind = "heat"
on = "start"
[[result]]
name = "thickness"
final = "ice"
"""
OBSERVED = """
[[observed]]
of = "ice"
table = "seen.csv"
column = "ice"
[[observed]]
of = "heat"
table = "seen.csv"
column = "heat"
"""


def neumann(k, latent=2.5e5, cold=-10):
    ice = replace(WATER, latent_heat=latent, solid=xm.Phase(k, 2090.0))
    return xm.exact.StraightFront(ice, 273.15 + cold, 277.15)


def table(folder):
    with open(folder / "sweep.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parallel
def test_a_sweep_goes_on_after_a_failed_case(folder):
    path, out = write(folder / "case.toml", CASE), folder / "out"
    assert (
        main(["sweep", str(path), "k=1,-1,2", "cold=-20", "-o", str(out), "--tolerance", "0.02"])
        == 1
    )
    rows = table(out)
    assert list(rows[0]) == ["k", "cold", "thickness", "thickness error"]
    assert rows[1]["thickness"] == "" and "must be positive" in (out / "sweep.html").read_text(
        "utf-8"
    )
    for row in rows[::2]:
        exact = neumann(float(row["k"]), cold=-20).front(3600)
        assert abs(float(row["thickness"]) - exact) < float(row["thickness error"]) < 0.02 * exact
    assert (out / "k=2,cold=-20" / "report.html").exists()


@pytest.mark.serial
@pytest.mark.long
def test_a_sweep_goes_on_after_a_kill(folder):
    out = folder / "out"
    arguments = [*CLI, "sweep", write(folder / "case.toml", CASE), "k=1,2,3", "-o", out]
    interrupt(arguments, signal.SIGKILL, (out / "k=2" / "checkpoint.npz").exists)
    first = (out / "k=1" / "history.csv").stat().st_mtime_ns
    assert "3 cases, and runs 2 at a time" in python(*arguments, ranks=2).stdout
    assert (out / "k=1" / "history.csv").stat().st_mtime_ns == first
    found = [float(row["thickness"]) for row in table(out)]
    assert found == pytest.approx([neumann(k).front(3600) for k in (1, 2, 3)], rel=2e-3)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("command", "words", "said"),
    [
        ("sweep", ["idle=1,2"], "nothing uses the parameter idle"),
        ("sweep", ["kk=1,2"], "Did you mean 'k'"),
        ("sweep", ["k=1;2"], "is not like k=1,2,3"),
        (
            "sweep",
            [f"{n}={','.join(map(str, range(40)))}" for n in ("k", "cold")],
            "limit is 1,000",
        ),
        ("calibrate", ["k=3:1"], "a lower and a higher bound"),
        ("calibrate", ["k=1:3"], "has 0 observations"),
    ],
)
def test_a_bad_study_is_refused(folder, capsys, command, words, said):
    assert (
        main([command, str(write(folder / "case.toml", CASE)), *words, "-o", str(folder / "out")])
        == 2
    )
    assert said in COMM.bcast(capsys.readouterr().err)
    assert not (folder / "out").exists()


def observed_case(folder, noise):
    exact, times = neumann(2.1, 3.3e5), np.linspace(300, 3600, 23)
    fronts = np.array([exact.front(t) for t in times])
    slopes = np.array(
        [(exact.temperature(np.array([[1e-8]]), t)[0] - 263.15) / 1e-8 for t in times]
    )
    seen = np.array([1e3 * fronts, -2e-3 * 2.1 * slopes * times])
    seen += noise * np.ptp(seen, axis=1)[:, None] * np.random.default_rng(0).normal(size=seen.shape)
    rows = "".join(f"{t},{a},{b}\n" for t, a, b in zip(times, *seen, strict=True))
    write(folder / "seen.csv", f"time (s),ice (mm),heat (kJ/m²)\n{rows}")
    return write(folder / "case.toml", CASE + OBSERVED)


@pytest.mark.long_in_parallel
@pytest.mark.parallel
def test_calibrate_recovers_two_parameters_from_noisy_data(folder):
    path, out = observed_case(folder, 0.01), folder / "out"
    assert main(["calibrate", str(path), "k=0.5:4", "latent=1e5:6e5", "-o", str(out)]) == 0
    found = json.loads((out / "calibration.json").read_text())
    for name, true in (("k", 2.1), ("latent", 3.3e5)):
        value, error = found[name].values()
        assert abs(value - true) < 2 * error < 0.012 * true
    page = (out / "report.html").read_text("utf-8")
    assert "k, as fitted" in page and "ice, observed" in page and "Warnings" not in page


@pytest.mark.long
@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ({"k": (0.5, 4), "twin": (0.5, 2)}, "cannot tell k and twin apart"),
        ({"k": (0.5, 1)}, "k is at its bound"),
    ],
)
def test_calibrate_says_what_the_data_cannot_tell(folder, bounds, words):
    found = xm.calibrate(observed_case(folder, 0.01), bounds, folder / "out", quiet=True)
    assert any(re.search(words, warning) for warning in found.warnings)
