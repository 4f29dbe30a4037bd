"""Flow in case files, and in the results."""

import json

import numpy as np
import pytest
from support import COMM, case_file, columns

import xmesh_dolfinx as xm
from xmesh_dolfinx.cli import main
from xmesh_dolfinx.output.report.frames import read_frames

pytestmark = pytest.mark.parallel

LATENT, WALL = "latent_heat = 3.3e5", "temperature = -10"
SEEPAGE = 'kind = "seepage"\nfluid_heat_capacity = 4.2e6'
FLOWS = {
    "translation": ('kind = "translation"\nvelocity = ["1e-6 * (1 + t / 3600)", 0, 0]', "", ""),
    "flux": (f"{SEEPAGE}\nflux = [1e-6, 0]", "", ""),
    "Darcy": (
        SEEPAGE,
        'hydraulic_conductivity = "1e-4 if T > 0 else 0"',
        '[[boundary]]\non = "top"\nhead = 1e-3\n[[boundary]]\non = "right"\nhead = 0',
    ),
    "buoyancy": (
        'kind = "buoyancy"\ngravity = [0, -9.81]',
        'viscosity = [[0, 0.2], [20, 0.1]]\nbuoyant_density = "1000 - 0.008 * (T - 4)^2"',
        "",
    ),
}


def flowing(folder, flow, material="", walls="", *more):
    changes = "[time]", f"{walls}\n[flow]\n{flow}\n[time]", LATENT, f"{LATENT}\n{material}"
    return case_file(folder, *changes, *more)


@pytest.mark.parametrize("kind", FLOWS)
@pytest.mark.long_in_parallel
def test_a_run_has_the_velocity_and_its_heat_and_resumes(folder, kind):
    def run(name, *flags, end=3600):
        path = flowing(folder, *FLOWS[kind], "end = 3600", f"end = {end}")
        assert main(["run", str(path), "-o", str(folder / name), *flags]) == 0
        COMM.barrier()
        return columns(folder / name / "history.csv")

    whole = run("whole")
    run("parts", end=2400)
    for name, values in run("parts", "--resume").items():
        if name.startswith(("solid", "heat_flow")):
            assert values == pytest.approx(whole[name], rel=1e-8, abs=1e-9)
    assert whole["energy_error"].max() < 1e-8
    assert sum("(carried)" in name for name in whole) == 2 * (kind != "buoyancy")
    fields = read_frames(folder / "whole", 2)[-1].body.point_data
    fastest = np.linalg.norm(fields["velocity"], axis=1).max()
    assert (
        fastest == pytest.approx({"translation": 2e-6, "flux": 1e-6}.get(kind, fastest)) and fastest
    )
    assert ("head" in fields) == (kind == "Darcy")
    assert "Arrows show the flow" in (folder / "whole" / "report.html").read_text()
    assert not any(
        "table" in text
        for text in json.loads((folder / "whole" / "run.json").read_text())["warnings"]
    )


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        (["velocity = [1, 0]"], "lacks 'kind'"),
        (['kind = "stokes"'], "cannot be 'stokes'"),
        (['kind = "translation"'], "lacks 'velocity'"),
        (['kind = "translation"\nvelocity = [1, 0, 1]'], "velocity must have 2 entries"),
        (['kind = "translation"\nvelocity = [1, 0]\ngravity = [0, 1]'], "cannot have 'gravity'"),
        (['kind = "translation"\nvelocity = [1, 0]\nregion = "melt"'], "region: .*melt"),
        (['kind = "seepage"\nflux = [1, 0]'], "lacks 'fluid_heat_capacity'"),
        ([SEEPAGE, "hydraulic_conductivity = 1e-4"], "no boundary has a head"),
        ([FLOWS["flux"][0], "", FLOWS["Darcy"][2]], "has a head, which only Darcy's law reads"),
        ([FLOWS["buoyancy"][0], "expansion = 1e-4"], "needs the viscosity"),
    ],
)
def test_bad_keys_are_refused(folder, parts, said):
    with pytest.raises(xm.InputError, match=said):
        xm.load_case(flowing(folder, *parts)).solver()


def test_keys_of_a_flow_that_is_not_there_get_a_notice(folder):
    (notice,) = xm.load_case(case_file(folder, LATENT, f"{LATENT}\nviscosity = 1e-3")).notices
    assert "viscosity, which has no effect" in notice


def test_check_says_when_a_melt_will_be_turbulent(folder, capsys):
    path = flowing(folder, FLOWS["buoyancy"][0], "viscosity = 1e-6\nexpansion = 1e-3")
    assert main(["check", str(path)]) == 0
    said = COMM.bcast(capsys.readouterr().out)
    assert "Rayleigh number of material 1 up to 3.4e+10" in said and "turbulent" in said
