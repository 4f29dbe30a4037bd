"""The command line, the demos and the docs' examples, run as users run them."""

import re

import pytest
from support import CLI, ROOT, case_file, columns, environment, python, write

import xmesh_dolfinx as xm
from xmesh_dolfinx.case import heating, load, regions

pytestmark = pytest.mark.serial

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_a_new_case_runs_as_it_is(folder):
    python(*CLI, "new", cwd=folder)
    assert "exists already" in python(*CLI, "new", cwd=folder, code=2).stderr
    said = python(*CLI, "run", "case.toml", "-o", "out", cwd=folder, ranks=2).stdout
    assert (said.count("100%"), said.count("Done in"), said.count("\r")) == (1, 1, 0)
    assert columns(folder / "out" / "history.csv")["time"][-1] == 21600


def test_bad_input_on_three_ranks_gives_one_line(folder):
    path = case_file(folder, "[0.015, 0.025]", "[1, 1]")
    said = python(*CLI, "run", path, "-o", folder / "out", ranks=3, code=2).stderr
    assert re.fullmatch("error: .*outside.*\n", said)


def test_check_describes_the_mesh_and_nothing_else(folder):
    result = python(*CLI, "check", case_file(folder), ranks=2)
    assert "Boundary 1 left: 5 facets" in result.stdout
    assert "WARNING" not in result.stdout + result.stderr


def test_a_missing_dolfinx_says_what_to_do(folder):
    write(folder / "dolfinx.py", "raise ModuleNotFoundError('No module named dolfinx')")
    said = python("-c", "import xmesh_dolfinx", cwd=folder, env=environment(), code=1).stderr
    assert 'pip install ".[dolfinx]"' in said


@pytest.mark.parametrize(
    ("demo", "flags", "bound"),
    [("five_steps", ["--scheme", "quasi-newton"], 4e-2), ("line_sink", [], 8e-4)],
)
def test_demos_run_under_mpirun(folder, demo, flags, bound):
    said = python(ROOT / "demos" / f"{demo}.py", *flags, "--output", folder, ranks=2).stdout
    assert float(re.search(r"Front error: (\S+),", said)[1]) <= bound
    assert list(folder.rglob("picture.png"))
    assert list(folder.rglob("fields.pvd"))


@pytest.mark.parametrize("name", ["freeze_pipes", "heat_store", "casting"])
def test_the_shipped_cases_take_a_step(name):
    case = xm.load_case(ROOT / "demos" / "cases" / f"{name}.toml")
    assert next(case.solver().run(case.end, case.step)).energy_error < 1e-8


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_in_the_docs_runs(folder, page):
    assert python("-c", "\n".join(blocks(page, "python")), cwd=folder).stdout


def test_the_tutorial(folder):
    page = ROOT / "docs" / "tutorial.md"
    for name, language in (("pipe.geo", "c"), ("pipe.toml", "toml"), ("brine.csv", "csv")):
        write(folder / name, blocks(page, language)[0])
    for line in "".join(blocks(page, "sh")).splitlines():
        launcher, _, arguments = line.partition("xmesh-dolfinx ")
        said = python(*CLI, *arguments.split(), cwd=folder, ranks=2 if launcher else 1).stdout
    assert "Melting began" in (folder / "pipe" / "report.html").read_text("utf-8")
    assert "Resuming" in said


def test_the_reference_has_every_name_and_key():
    names = (ROOT / "docs" / "python.md").read_text("utf-8")
    members = [name for name in vars(xm.Solver) if not name.startswith("_")]
    assert [name for name in xm.__all__ + members if not re.search(f"[`.]{name}", names)] == []
    keys = (ROOT / "docs" / "case-files.md").read_text("utf-8")
    known = " ".join([load.KEYS, regions.KEYS, heating.BOUNDARY_KEYS, heating.SOURCE_KEYS])
    assert [key for key in known.split() if not re.search(rf"[`\[]{key}", keys)] == []
