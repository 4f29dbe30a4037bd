"""Parameters, named data, durations and tables that repeat."""

import json

import numpy as np
import pytest
from support import case_file, columns, write

import xmesh_dolfinx as xm
from xmesh_dolfinx.cli import main
from xmesh_dolfinx.durations import DAY, YEAR

pytestmark = pytest.mark.parallel
WALL, MESH = "temperature = -10", "rectangle = [0.1, 0.05]\nsize = 0.01"
BAR = """DefineConstant[long = 0.1]; SetFactory("OpenCASCADE");
For k In {1:2} EndFor
Rectangle(1) = {0, 0, 0, long, 0.05}; MeshSize{:} = 0.025;
Physical Curve("left") = {4}; Physical Surface(1) = {1};"""


def named(folder, tables, *changes, **options):
    return xm.load_case(case_file(folder, "[mesh]", f"{tables}\n[mesh]", *changes), **options)


def wall(case, *times):
    return [
        float(np.ravel(case.problem.boundary_conditions[0].value(np.zeros((3, 1)), t))[0])
        for t in times
    ]


def test_a_parameter_stands_for_any_number(folder):
    tables = '[parameters]\nK = 2\ncold = "-k"\nwide = 0.1\nhours = 2\nleft = 7'
    changes = "conductivity = 2.1", 'conductivity = "k"', "[0.1, 0.05]", '["wide", "wide / 2"]'
    changes += WALL, 'temperature = "cold^2 * t - left"', "end = 3600", 'end = "hours h"'
    case = named(folder, tables, *changes, "[0.015,", '["wide / 4",', parameters={"k": 3})
    assert (case.problem.materials[1].solid.conductivity, case.end) == (3, 7200)
    assert (wall(case, 2.0), case.probes["centre"]) == ([11], [0.025, 0.025])
    assert case.shaping == {"wide", "hours"}


def test_a_script_reads_a_parameter(folder):
    write(folder / "bar.geo", BAR)
    changes = MESH, 'file = "bar.geo"', "conductivity = 2.1", 'conductivity = "k"'
    case = named(folder, "[parameters]\nlong = 0.2\nk = 3", *changes)
    assert case.solver().melting_volume() == pytest.approx(0.01)
    write(folder / "bar.geo", BAR.replace("DefineConstant[long = 0.1]", "long = 0.1"))
    with pytest.raises(xm.InputError, match="sets long itself"):
        named(folder, "[parameters]\nlong = 0.2\nk = 3", *changes)


def test_an_n_factor_on_a_table_that_repeats(folder):
    write(folder / "air.csv", "time (h),air (°F)\n0,14\n6,50\n12,68\n18,32\n")
    tables = '[data]\nair = { table = "air.csv", repeat = true }\nwarmer = "air + 0"'
    value = 'temperature = "0.6 * warmer if warmer < 0 else 0.9 * air"'
    case = named(folder, tables, WALL, value, "end = 3600\nstep = 600", 'end = "3 d"')
    assert wall(case, 0, 2 * DAY + 6 * 3600, 45 * 3600) == pytest.approx([-6, 9, -3])
    assert np.isclose(case.stops, 27 * 3600).any()  # The air passes zero then.


@pytest.mark.parametrize(
    ("rows", "repeat", "period"),
    [
        ("time (d),T\n" + "".join(f"{k},{k % 50}\n" for k in range(365)), "true", YEAR),
        ("time (d),T\n" + "".join(f"{k},{k % 50}\n" for k in range(366)), "true", YEAR),
        ("time (d),T\n" + "".join(f"{15 + 30.4 * k},{k}\n" for k in range(12)), "true", YEAR),
        ("time (h),T\n0,1\n2,5\n5,1\n", "true", 5 * 3600),
        ("time (h),T\n0,1\n2,5\n5,1\n", '"7 h"', 7 * 3600),
    ],
    ids=["days", "days and one", "months", "uneven", "given"],
)
def test_the_period_of_a_table(folder, rows, repeat, period):
    write(folder / "air.csv", rows)
    changes = WALL, f'temperature = {{ table = "air.csv", repeat = {repeat} }}', "every = 1200", ""
    case = named(folder, "", *changes, "end = 3600\nstep = 600", f"end = {4 * period}")
    times = period * np.array([0.01, 0.3, 0.99])
    assert wall(case, *times + 3 * period) == pytest.approx(wall(case, *times))


def test_a_year_of_a_dated_case_is_the_calendars(folder):
    write(folder / "air.csv", "date,T\n" + "".join(f"2023-{m:02}-01,{m}\n" for m in range(1, 13)))
    times = 'start = 2023-01-01\nend = "3 y"'
    changes = (
        WALL,
        'temperature = { table = "air.csv", repeat = true }',
        "every = 1200",
        'every = "1 y"',
    )
    case = named(folder, "", *changes, "end = 3600\nstep = 600", times)
    assert case.outputs == [365 * DAY, 731 * DAY, 1096 * DAY]
    assert wall(case, *case.outputs) == pytest.approx([1] * 3)


@pytest.mark.parametrize(
    ("tables", "changes", "words"),
    [
        ('[parameters]\na = "b"\nb = "2 * a"', (), "circle: a needs b needs a"),
        ('[data]\na = "a + t"', (), "circle"),
        ("[parameters]\nk = 1\nK = 2", (), "given twice"),
        ("[parameters]\nx = 1", (), "formulas have that"),
        ('[parameters]\nk = "2 * t"', (), "has no value"),
        ("[parameters]\nk = 1", ("= 2.1", '= "kk"'), "'kk' has no value"),
        ("", ("density = 1000", 'density = "rho"'), r"not in \[parameters\]"),
        ("", ("end = 3600", 'end = "3 moons"'), "90 min"),
        ('[parameters]\ncentre = 1\n[[result]]\nname = "a"\nmax = "centre"', (), "given twice"),
        (
            "[parameters]\na0 = 1\n" + "".join(f'a{k + 1} = "a{k} + a{k}"\n' for k in range(40)),
            (),
            "limit is 10000",
        ),
    ],
    ids=range(10),
)
def test_bad_names_are_refused(folder, tables, changes, words):
    with pytest.raises(xm.InputError, match=words):
        named(folder, tables, *changes)


@pytest.mark.long_in_parallel
def test_a_set_parameter_holds_across_a_resume(folder):
    tables = "[parameters]\ncold = -10\nidle = 1\n"
    tables += '[[measure]]\nname = "heat"\nkind = "heat"\non = "left"\n'
    tables += '[[result]]\nname = "wall"\nmin = "edge"\n[mesh]'
    changes = "[mesh]", tables, WALL, 'temperature = "cold"', "{ centre", "{ edge = [0, 0], centre"

    def run(end, *flags):
        path = case_file(folder, *changes, "end = 3600", f"end = {end}")
        return main(["run", str(path), "-o", str(folder / "out"), *flags])

    assert run(1200, "--set", "idle=2") == run(1200, "--set", "warm=2") == 2
    assert run(1200, "--set", "cold=-20") == run(2400, "--resume") == 0
    rows = columns(folder / "out" / "history.csv")
    assert rows["edge"] == pytest.approx([-20] * 4)
    assert rows["heat"] == pytest.approx(np.cumsum(rows["dt"] * rows["heat_flow left"]))
    results = json.loads((folder / "out" / "run.json").read_text())["results"]
    assert results == {"wall": {"value": pytest.approx(-20), "error": None}}
