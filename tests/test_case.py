"""Case files: what they mean, and what is refused."""

import re

import numpy as np
import pytest
from support import CASE, COMM, case_file, columns, write

import xmesh_dolfinx as xm
from tests.verification.cases import WATER
from xmesh_dolfinx.cli import main

pytestmark = pytest.mark.parallel

TABLE = "temperature = -10", 'temperature = { table = "air.csv" }'
TWO_REGIONS = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 50, 50}; Rectangle(2) = {50, 0, 0, 50, 50};
BooleanFragments{Surface{:}; Delete;}{} MeshSize{:} = 10;
Physical Surface("water") = {1}; Physical Surface("wall") = {2};
Physical Curve("left") = Curve In BoundingBox{-1, -1, -1, 1, 51, 1};
"""
FROM_FILE = (
    *("rectangle = [0.1, 0.05]\nsize = 0.01", 'file = "part.geo"\nscale = 0.001'),
    *("[[material]]", '[[material]]\nregion = "water"'),
)


def history(path):
    out = path.with_suffix("")
    assert main(["run", str(path), "-o", str(out)]) == 0
    return columns(out / "history.csv")


@pytest.mark.long_in_parallel
def test_a_case_gives_what_python_gives_and_the_exact_front(folder):
    rows, data = history(case_file(folder)), xm.rectangle(0.1, 0.05, 0.01)
    wall = xm.FixedTemperature(data.facets("left"), 263.15)
    solver = xm.Solver(xm.StefanProblem(data.mesh, WATER, 277.15, [wall]))
    assert rows["time"].tolist() == [report.time for report in solver.run(3600.0, 600.0)]
    assert rows["solid_volume"][-1] == pytest.approx(solver.solid_volume(), rel=1e-8)
    assert rows["centre"][-1] == pytest.approx(solver.probe([[0.015, 0.025]])[0] - 273.15)
    exact = xm.exact.StraightFront(WATER, 263.15, 277.15)
    assert solver.solid_volume() / 0.05 == pytest.approx(exact.front(3600), abs=0.05 * 0.01)


@pytest.mark.parametrize(
    "saved",
    [
        CASE.encode("utf-8-sig"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.upper().replace("FALSE", "false").encode(),
    ],
    ids=["byte-order mark", "utf-16", "capitals"],
)
def test_saved_forms(folder, saved):
    case = xm.load_case(write(folder / "case.toml", saved))
    assert (case.unit, case.outputs) == ("C", [1200, 2400, 3600])
    assert case.problem.materials[1].solid == WATER.solid


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (("density", "densty"), "'density'"),
        (('"left"', '"lfet"'), "'left'"),
        (("[output]", "[outputs]"), "'output'"),
        (("density = 1000", "density = -1"), "density"),
        (("conductivity = 2.1", "conductivity = nan"), "conductivity"),
        (("density = 1000", "density = 1000,5"), "decimals with a point"),
        (("[0.015, 0.025]", "[15, 25]"), "'centre'.*outside"),
        (("[time]", "[[source]]\nposition = [1, 1]\npower = 5\n[time]"), "outside"),
        (("temperature = 4", "temperature = 0"), "phase"),
        (('temperature_unit = "C"', ""), "absolute zero"),
        (("temperature = -10", "temperature = -10\nheat_flux = 3"), "cannot have"),
        (("temperature = -10", 'temperature = "log(1000 - t)"'), "finite"),
        (('on = "left"', 'where = "x < -1"'), "no boundary facet"),
        (("every = 1200", "every = 1e-6"), "limit is 100,000"),
        (("centre =", "time ="), "probe or a measure cannot be called"),
        (TABLE, "ends at 1800"),
        (FROM_FILE, "'wall' has no material"),
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(folder, capsys, changes, message):
    write(folder / "air.csv", "0,-5\n1800,-6\n")
    write(folder / "part.geo", TWO_REGIONS)
    assert main(["run", str(case_file(folder, *changes)), "-o", str(folder / "out")]) == 2
    said = capsys.readouterr().err
    assert re.fullmatch(f"error: .*{message}.*\n" if COMM.rank == 0 else "", said), said
    assert not (folder / "out").exists()


def test_check_lists_the_mesh(folder, capsys):
    write(folder / "part.geo", TWO_REGIONS)
    wall = '[[material]]\nregion = "wall"\ndensity = 1\nconductivity = 1\nspecific_heat = 1\n'
    path = case_file(folder, *FROM_FILE, "[initial]", wall + "[initial]")
    assert main(["check", str(path)]) == 0
    said = COMM.bcast(capsys.readouterr().out)
    assert all(part in said for part in ("2D", "0 to 0.1 m", "water", "wall", "left: 5 facets"))


@pytest.mark.long_in_parallel
def test_adaptive_steps_do_not_jump_over_a_pulse(folder):
    write(folder / "air.csv", "time;flux\n0;0\n2000;0\n2000,5;8000\n2001;0\n3600;0\n")
    flux = 'heat_flux = { table = "air.csv" }'
    rows = history(case_file(folder, TABLE[0], flux, "step = 600", ""))
    assert rows["dt"] @ rows["heat_flow left"] == pytest.approx(4000 * 0.05, rel=1e-3)


@pytest.mark.long_in_parallel
def test_radiation_in_celsius_is_radiation_in_kelvin(folder):
    def cooled(name, zero, unit):
        wall = f"radiation = {{ emissivity = 0.9, ambient = {zero - 150} }}"
        changes = (TABLE[0], wall, '"C"', unit, "temperature = 4", f"temperature = {zero + 4}")
        melting = ("melting_temperature = 0", f"melting_temperature = {zero}")
        return history(case_file(folder, *changes, *melting, name=name))

    celsius, kelvin = cooled("c.toml", 0, '"C"'), cooled("k.toml", 273.15, '"K"')
    assert celsius["solid_volume"][-1] == pytest.approx(kelvin["solid_volume"][-1], rel=1e-8)
    assert celsius["solid_volume"][-1] > 0
    assert celsius["centre"] == pytest.approx(kelvin["centre"] - 273.15, abs=1e-8)


def test_a_negative_melting_point_and_a_named_material(folder):
    numbers = CASE[CASE.index("density") : CASE.index("[initial]")]
    case = xm.load_case(case_file(folder, numbers, 'name = "Water"\nmelting_temperature = -2\n'))
    material = case.problem.materials[1]
    assert (material.melting_temperature, material.liquid) == (
        -2,
        xm.named_material("water").liquid,
    )
    solver = case.solver()
    solver.step(600.0)
    assert solver.probe(solver.front_points()) == pytest.approx(-2)
    assert np.size(solver.front_points())
