"""The command line, the demos and the docs' examples, run as users run them."""

import json
import re

import pytest
from support import CLI, ROOT, assert_balanced, case_file, columns, environment, long, python, write

import xmesh_dolfinx as xm
from xmesh_dolfinx.case import heating, load, questions, regions, series, start

pytestmark = pytest.mark.serial

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
REFERENCE = ("case-files", "tables-and-meshes")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_a_new_case_runs_as_it_is(folder):
    python(*CLI, "new", cwd=folder)
    assert "exists already" in python(*CLI, "new", cwd=folder, code=2).stderr
    said = python(*CLI, "run", "case.toml", "-o", "out", cwd=folder, ranks=2).stdout
    assert (said.count("1 % is met"), said.count("Done in"), said.count("\r")) == (1, 1, 0)
    assert said.count("100%") == said.count("Pass ")
    assert columns(folder / "out" / "history.csv")["time"][-1] == 21600


def test_bad_input_on_three_ranks_gives_one_line(folder):
    path = case_file(folder, "[0.015, 0.025]", "[1, 1]")
    said = python(*CLI, "run", path, "-o", folder / "out", ranks=3, code=2).stderr
    assert re.fullmatch("error: .*outside.*\n", said)


def test_check_describes_the_mesh_and_nothing_else(folder):
    result = python(*CLI, "check", case_file(folder), ranks=2)
    assert "Boundary 1 left: 5 facets" in result.stdout
    assert "WARNING" not in result.stdout + result.stderr


def test_a_terminal_without_unicode_is_no_error(folder):
    said = python(*CLI, "check", case_file(folder), env=environment(PYTHONIOENCODING="ascii"))
    assert "is valid" in said.stdout


def test_a_missing_dolfinx_says_what_to_do(folder):
    write(folder / "dolfinx.py", "raise ModuleNotFoundError('No module named dolfinx')")
    said = python("-c", "import xmesh_dolfinx", cwd=folder, env=environment(), code=1).stderr
    assert 'pip install ".[dolfinx]"' in said


@pytest.mark.parametrize(
    ("demo", "flags", "bound"),
    [long("five_steps", ["--scheme", "quasi-newton"], 4e-2), ("line_sink", [], 8e-4)],
)
def test_demos_run_under_mpirun(folder, demo, flags, bound):
    said = python(ROOT / "demos" / f"{demo}.py", *flags, "--output", folder, ranks=2).stdout
    assert float(re.search(r"Front error: (\S+),", said)[1]) <= bound
    assert ("Warning: Steps of" in said) == ("Warning" in said) == (demo == "five_steps")
    assert list(folder.rglob("picture.png"))
    assert list(folder.rglob("fields.pvd"))


@pytest.mark.parametrize(
    "name", sorted(path.stem for path in (ROOT / "demos" / "cases").glob("*.toml"))
)
def test_the_shipped_cases_take_a_step(name):
    case = xm.load_case(ROOT / "demos" / "cases" / f"{name}.toml")
    assert_balanced([next(case.solver().run(case.end, case.step))], 1e-6)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_in_the_docs_runs(folder, page):
    assert python("-c", "\n".join(blocks(page, "python")), cwd=folder).stdout


def follow(commands, folder):
    """Run the lines of the tutorial, and return all that they print."""
    said = ""
    for line in commands.splitlines():
        launcher, _, arguments = line.partition("xmesh-dolfinx ")
        said += python(*CLI, *arguments.split(), cwd=folder, ranks=2 if launcher else 1).stdout
    return said


@pytest.mark.long
def test_the_tutorial_of_the_pipe(folder):
    for name, language in (("pipe.geo", "c"), ("pipe.toml", "toml"), ("brine.csv", "csv")):
        write(folder / name, blocks(TUTORIAL, language)[0])
    said = follow("".join(blocks(TUTORIAL, "sh")[:2]), folder)
    assert "Melting began" in (folder / "pipe" / "report.html").read_text("utf-8")
    assert "Resuming" in said
    assert "Warning" not in said


@pytest.mark.long
def test_the_tutorial_of_the_ground_for_two_days_of_winter(folder):
    python("-c", blocks(TUTORIAL, "python")[0], cwd=folder)
    case = blocks(TUTORIAL, "toml")[1].replace("2024-07-01", "2025-01-14")
    write(folder / "ground.toml", case.replace("2025-07-01", "2025-01-16"))
    said = follow(
        blocks(TUTORIAL, "sh")[2].replace("-o ground", "-o ground --time-limit 30"), folder
    )
    assert "area 0.04 m², from (0, 0, 0) to (0.2, 0.2, 0)" in re.search("Boundary 6.*", said)[0]
    assert "converted to °C" in said
    assert "Freezing began at 2025-01-14" in said
    study = json.loads((folder / "study" / "convergence.json").read_text("utf-8"))
    volumes = columns(folder / "ground" / "history.csv")["solid_volume"]
    value, error = study["solid_volume"].values()
    assert value == pytest.approx(volumes[-1], abs=error)


def test_the_reference_has_every_name_and_key():
    names = (ROOT / "docs" / "python.md").read_text("utf-8")
    members = [name for name in vars(xm.Solver) if not name.startswith("_")]
    assert [name for name in xm.__all__ + members if not re.search(f"[`.]{name}", names)] == []
    keys = "".join((ROOT / "docs" / f"{p}.md").read_text("utf-8") for p in REFERENCE)
    known = " ".join([load.KEYS, load.MESH_KEYS, regions.KEYS, series.KEYS])
    known += (
        f" {heating.BOUNDARY_KEYS} {heating.SOURCE_KEYS} {heating.CONTACT_KEYS} {series.CURVE_KEYS}"
    )
    known += f" {questions.MEASURE_KEYS} {questions.RESULT_KEYS} {start.KEYS} {series.PROFILE_KEYS}"
    assert [key for key in known.split() if not re.search(rf"[`\[]{key}", keys)] == []
