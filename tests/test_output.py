"""What a run writes, read back as users read it."""

import json
from shutil import which
from types import SimpleNamespace

import numpy as np
import pytest
import pyvista
from support import COMM, case_file, cold_wall, columns, write

import xmesh_dolfinx as xm
from xmesh_dolfinx.cli import main
from xmesh_dolfinx.output.report import summary, units
from xmesh_dolfinx.output.report.events import describe, episodes

pytestmark = pytest.mark.parallel


def run(folder, *changes, flags=()):
    return main(["run", str(case_file(folder, *changes)), "-o", str(folder / "out"), *flags])


def frames(path):
    reader = pyvista.get_reader(path)
    for time in reader.time_values:
        reader.set_active_time_value(time)
        yield time, reader.read()[0]


def test_the_geometry_moves_with_the_front(folder):
    assert run(folder) == 0
    fields, fronts = (dict(frames(folder / "out" / f"{name}.pvd")) for name in ("fields", "front"))
    assert list(fields) == list(fronts) == [0, 1200, 2400, 3600]
    assert not np.array_equal(fields[1200].points, fields[3600].points)
    last, rows = fields[3600], columns(folder / "out" / "front.csv")
    areas = np.abs(last.compute_cell_sizes()["Area"])
    solid = columns(folder / "out" / "history.csv")["solid_volume"][-1]
    assert areas @ (1 - last["liquid"]) == pytest.approx(solid, rel=1e-3)
    on_front = np.unique(last.points[last["temperature"] == 0, 0])
    assert np.sort(rows["x"][rows["time"] == 3600]) == pytest.approx(on_front)
    assert fronts[3600].compute_cell_sizes()["Length"].sum() == pytest.approx(0.05, rel=1e-3)
    assert b"ascii" not in next((folder / "out" / "fields").glob("*.vtu")).read_bytes()


@pytest.mark.long_in_parallel
def test_names_stay_text(folder):
    name = '=a,"b" <script>&$_$'
    changes = "centre =", f"'{name}' =", "[mesh]", f"title = '{name}'\n[mesh]"
    assert run(folder, *changes) == 0
    assert "'" + name in columns(folder / "out" / "history.csv")
    page = (folder / "out" / "report.html").read_text("utf-8")
    assert "<script>&" not in page and "&lt;script&gt;&amp;$_$" in page
    assert "default-src 'none'" in page  # The browser fetches nothing.
    assert "Freezing began at 0" in page
    about = json.loads((folder / "out" / "run.json").read_text("utf-8"))
    assert about["warnings"] == []
    assert about["versions"]["xmesh-dolfinx"] == xm.__version__


@pytest.mark.long_in_parallel
def test_the_report_has_dates_and_a_close_up_of_a_small_front(folder):
    dates = "end = 3600", "start = 2025-01-14T23:30:00\nend = 2025-01-15T00:30:00"
    assert run(folder, *dates, "[0.1, 0.05]", "[0.5, 0.05]") == 0
    page = (folder / "out" / "report.html").read_text("utf-8")
    assert "6 steps to 2025-01-15 00:30" in page
    assert "<h2>The front, close up" in page
    assert "<h2>Least and greatest temperature" in page
    assert "<h2>Warnings" not in page


@pytest.mark.long_in_parallel
def test_results_are_never_overwritten_unasked(folder):
    assert run(folder) == 0
    before = (folder / "out" / "history.csv").read_bytes()
    assert run(folder, "end = 3600", "end = 600") == 2
    assert (folder / "out" / "history.csv").read_bytes() == before
    write(folder / "out" / "notes.txt", "mine")
    assert run(folder, "end = 3600", "end = 600", flags=["--overwrite"]) == 0
    assert columns(folder / "out" / "history.csv")["time"].tolist() == [600]
    assert (folder / "out" / "notes.txt").read_text() == "mine"


@pytest.mark.long_in_parallel
def test_resuming_with_a_later_end(folder):
    assert run(folder) == 0
    whole = columns(folder / "out" / "history.csv")
    assert run(folder, "end = 3600", "end = 1200", flags=["--overwrite"]) == 0
    assert run(folder, flags=["--resume"]) == 0
    resumed = columns(folder / "out" / "history.csv")
    for name in ("time", "solid_volume", "centre", "heat_flow left"):
        assert resumed[name] == pytest.approx(whole[name], rel=1e-8)
    assert [time for time, _ in frames(folder / "out" / "fields.pvd")] == [0, 1200, 2400, 3600]


@pytest.mark.parametrize(
    "change",
    [
        ("size = 0.01", "size = 0.0125"),
        ("= 2090", "= 2000"),
        ("temperature = 4", "temperature = 5"),
    ],
)
@pytest.mark.long_in_parallel
def test_resuming_another_problem_is_refused(folder, change):
    assert run(folder, "end = 3600", "end = 600") == 0
    files = {path: path.read_bytes() for path in (folder / "out").glob("*.*")}
    assert run(folder, *change, flags=["--resume"]) == 2
    assert files == {path: path.read_bytes() for path in (folder / "out").glob("*.*")}


def test_the_field_writer_on_its_own(folder):
    solver = xm.Solver(cold_wall())
    writer = xm.FieldWriter(folder / "series.pvd", solver.problem.mesh)
    for report in solver.run(1200.0, 600.0):
        writer.write(report.time, solver.temperature)
    COMM.barrier()
    *_, (time, last) = frames(folder / "series.pvd")
    assert (time, last.n_cells, last["temperature"].min()) == (1200, 180, pytest.approx(263.15))


def test_a_year_of_daily_episodes_is_cut_to_the_largest():
    days = np.arange(731) / 2
    volumes = 0.1 + 0.01 * (days % 1) + 0.5 * (days > 100)
    lines = describe(days, volumes, 1.0, np.zeros(731), "day {:g}".format)
    assert len(lines) == 13
    assert "Freezing began at day 100 and ended at day 100.5: 60.5% solid." in lines
    assert "Of 730 such episodes" in lines[-1]


def test_episodes():
    found = episodes(np.arange(9.0), np.array([0, 0, 1, 3, 4, 4, 4, 2, 1.0]), 4.0)
    assert [(e.freezing, e.began, e.ended) for e in found] == [(True, 1, 4), (False, 6, 8)]
    assert found[0].outcome == "all solid"


@pytest.mark.long
@pytest.mark.serial
def test_the_report_works_in_a_browser(folder):
    """`make test-all` installs what it needs."""
    from playwright.sync_api import sync_playwright

    name = "<img src=x onerror=alert(1)>"
    assert run(folder, "centre =", f"'{name}' =") == 0
    with sync_playwright() as playwright:
        page, events = playwright.chromium.launch(executable_path=which("chromium")).new_page(), []
        for kind in ("pageerror", "dialog", "request"):
            page.on(kind, events.append)
        page.goto((folder / "out" / "report.html").as_uri())
        for plot in page.locator("div[id^=figure]").all():
            plot.scroll_into_view_if_needed()
            plot.locator(".main-svg").first.wait_for()
        assert page.locator(".slider-container").count()
        curve = page.locator("div[id^=figure]", has_text=name).first
        curve.locator(".nsewdrag").first.hover(force=True)
        curve.locator(".hoverlayer text").first.wait_for()
        assert [
            e for e in events if not getattr(e, "url", "").startswith(("file:", "data:", "blob:"))
        ] == []


def test_a_figure_that_is_far_under_its_error_takes_the_errors_unit():
    run = SimpleNamespace(unit=units.scaled)
    assert summary.figure(run, -2e-10, 4.9, "J/m") == "0.0 ± 4.9 J/m"
