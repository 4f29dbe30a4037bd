"""Ranges, properties, contacts and regions in case files."""

import json

import numpy as np
import pytest
from support import COMM, case_file, write

import xmesh_dolfinx as xm
from xmesh_dolfinx.output.report.frames import read_frames

pytestmark = pytest.mark.parallel

POINT, SOLID = "melting_temperature = 0", "conductivity = 2.1, specific_heat = 2090"
RADIATING = "temperature = -10", "radiation = { emissivity = 0.5, ambient = -10 }"


def material_of(folder, *changes):
    case = xm.load_case(case_file(folder, *changes))
    return case.problem.materials[1], case.shift


@pytest.mark.parametrize("more", [(), RADIATING])
def test_functions_of_t_are_in_the_unit_of_the_case(folder, more):
    curve = 'melting_temperature = [-inf, 0]\nliquid_fraction = "0.5 / (1 - T)"'
    solid = 'conductivity = "2 - T / 100", specific_heat = [[-50, 1500], [0, 2000]], density = 917'
    material, shift = material_of(folder, POINT, curve, SOLID, solid, *more)
    assert (material.solidus, material.liquidus, material.solid.density) == (-np.inf, shift, 917)
    functions = material.liquid_fraction, material.solid.conductivity, material.solid.specific_heat
    assert [f(shift - 4) for f in functions] == pytest.approx([0.1, 2.04, 1960], rel=1e-13)


@pytest.mark.parametrize(
    "text",
    [
        "T,cp\n-50,1500\n0,2000\n",
        "TEMP,CP (KJ/KG K)\n-50,1.5\n0,2\n",
        "-50 1500\n0 2000\n",
        "T (K),cp (J/kg/K)\n223.15,1500\n273.15,2000\n",
        "# made by DSC\ncp [kJ/(kg K)];Temperatur [°C]\n2,0;0\n1,5;-50\n",
        "No,Temp (°F),Specific heat (J/g K),note\n1,-58,1.5,a\n2,32,2,b\n",
    ],
)
def test_a_table_of_a_property(folder, text):
    write(folder / "cp.csv", text)
    solid = 'conductivity = 2, specific_heat = { table = "cp.csv" }'
    assert material_of(folder, SOLID, solid)[0].solid.specific_heat(-4) == pytest.approx(1960)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("T,cp,k\n-50,1500,2\n0,2000,2\n", "Choose one with column"),
        ("a,cp,b\n-50,1500,2\n0,2000,2\n", "temperature_column"),
        ("T,cp (cal/g)\n-50,0.4\n0,0.5\n", "Convert them"),
        ("T,cp (J/mol K)\n-50,30\n0,36\n", "Convert them"),
        ("T,cp\n-50,1500\n0,2000\n-20,1800\n", "turn back"),
        ("T,cp\n-50,1500\n-20,\n0,2000\n", "line 3"),
        ("T,cp\n-50,0\n0,2000\n", "must be positive"),
    ],
)
def test_a_bad_table_of_a_property(folder, text, said):
    write(folder / "cp.csv", text)
    with pytest.raises(xm.InputError, match=said):
        material_of(folder, SOLID, 'conductivity = 2, specific_heat = { table = "cp.csv" }')


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (POINT, "melting_temperature = [1, 0]", "above the liquidus"),
        (POINT, 'melting_temperature = [0, "1"]', "finite number"),
        (POINT, 'melting_temperature = [0, 1]\nliquid_fraction = "1 - T"', "falls"),
        ("= 2.1", '= "2 + t"', "Write T"),
        ("= 2.1", '= "2 + x"', "no value here"),
        ("= 2.1", '= "-T - 5"', "must be positive"),
        ("= -10", '= "T"', "cannot depend on the temperature"),
        ("[time]", '[[contact]]\non = "left"\nconductance = 5\n[time]', "outer boundary"),
        ("[time]", '[[source]]\nregion = "x"\npower_density = 5\n[time]', "no region 'x'"),
    ],
)
def test_bad_keys(folder, old, new, said):
    with pytest.raises(xm.InputError, match=said):
        xm.load_case(case_file(folder, old, new)).solver()


@pytest.mark.parametrize("more", [(), RADIATING])
def test_a_named_curve_moves_to_celsius(folder, more):
    material, shift = material_of(folder, POINT, 'name = "wax"', *more)
    assert material.melting_temperature == pytest.approx((18 + shift, 38 + shift))
    assert material.liquid_fraction(35.875 + shift) == pytest.approx(0.68216, abs=1e-4)


GEO = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.05, 0.05}; Rectangle(2) = {0.05, 0, 0, 0.05, 0.05}; Coherence;
Physical Surface("near") = {1}; Physical Surface("far") = {2}; MeshSize{:} = 0.01;
Physical Curve("left") = Curve In BoundingBox{-1e-4, -1, -1, 1e-4, 1, 1};
Physical Curve("joint") = Curve In BoundingBox{0.0499, -1, -1, 0.0501, 1, 1};
"""
PARTS = """[[contact]]
on = "joint"
conductance = "50 * (T < 100) * (t >= 0)"
[[source]]
region = "far"
power_density = "1e3 * (1 + (T > 50))"
[time]"""


def test_a_contact_a_region_and_the_fields_of_a_range(folder):
    write(folder / "two.geo", GEO)
    changes = "rectangle = [0.1, 0.05]\nsize = 0.01", 'file = "two.geo"', "[time]", PARTS
    case = xm.load_case(case_file(folder, *changes, POINT, "melting_temperature = [-9, 3]"))
    solver = case.solver()
    with xm.Results(solver, folder / "out") as results:
        for report in solver.run(2e7, lambda t: 1e3 + t / 3):
            results.record(report)
        results.snapshot()
        results.report()
    assert report.heat_flows == pytest.approx([-2.5], rel=1e-6)
    assert np.diff(solver.probe([[0.0499999, 0.02], [0.0500001, 0.02]])) == pytest.approx(
        1, rel=1e-2
    )
    if COMM.rank == 0:
        page = (folder / "out/report.html").read_text("utf-8")
        frame = read_frames(folder / "out", 2)[-1]
        assert "Liquid fraction" in page and "When and how it froze" in page
        assert json.loads((folder / "out/run.json").read_text())["melting_ranges"] == {"1": [-9, 3]}
        assert frame.isotherms({"1": [-9]})[..., 0] == pytest.approx(2.1 / 50, rel=2e-3)


def test_a_formula_of_t_hides_no_peak(folder):
    peak = "2090 + 1e10 * exp(-pi * (1e5 * (T + 50.01234))^2)"
    solid = f'conductivity = 2.1, specific_heat = "{peak}"'
    sink = f"[[source]]\npower_density = {-1000 * (1e5 + 20 * 2090) / 3600}"
    wall = '[[boundary]]\non = "left"\ntemperature = -10'
    changes = SOLID, solid, "temperature = 4", "temperature = -40", wall, sink
    solver = xm.load_case(case_file(folder, *changes)).solver()
    assert solver.step(3600).max_temperature == pytest.approx(-60, abs=5e-3)
