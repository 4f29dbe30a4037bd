"""A slice of the random campaign. `make campaign` runs all of it."""

import numpy as np
import pytest
from support import assert_balanced, long

import xmesh_dolfinx as xm
from tests.verification import judging, trials_with_flow
from tests.verification.trials import trial

# parts 72 and 80 and solid 65 have melting materials that touch.
SLICE = {
    "plane": [*range(12), 14],
    "parts": [*range(8), 55, 72, 80, 104],
    "graded": [4, 5, 7, 8, 43, 177, 185],
    "solid": [2, 4, 5, 30, 65],
    "real": [0, 2, 6, 7, 8, 12],
}


@pytest.mark.parametrize(("kind", "seed"), [(k, seed) for k in SLICE for seed in SLICE[k]])
def test_a_random_case_keeps_every_invariant_and_its_range(kind, seed):
    case = trial(kind, seed)
    run = judging.run(case)
    assert run.times[-1] == pytest.approx(sum(case.steps))
    assert run.excursion <= judging.RANGE
    assert run.solves <= judging.SOLVES


@pytest.mark.long
def test_adaptive_steps_recover_once_the_last_solid_has_melted():
    assert len(judging.run(trial("graded", 99)).times) <= 600


@pytest.mark.parametrize(("kind", "seed"), [("plane", 35), ("plane", 42), ("plane", 257)])
def test_a_fitted_case_is_nearer_the_reference_than_the_enthalpy_method(kind, seed):
    verdict = judging.judge(kind, seed)
    assert verdict.broken == []
    assert verdict.ratios[0] < 0.6


def test_a_relay_in_a_tiny_step_leaves_the_next_long_one_of_second_order():
    assert (judging.judge("plane", 289).ratios < 1.1).all()


@pytest.mark.parametrize("seed", [0, 2, 4, 9, 11, 12, 16, 26, 31, 39])
def test_a_random_flow_keeps_every_invariant_and_its_range(seed):
    result = trials_with_flow.run(seed)
    assert result["excursion"] < 1e-6 and result["energy"] < 1e-8


@pytest.mark.parametrize("seed", [0, 5, 8, 10, 15, 25, 26, 31, 58, 142, long(27)])
def test_random_extras_keep_every_invariant_and_their_range(seed):
    result = trials_with_flow.run(seed, "extras")
    assert result["excursion"] < 2e-3 and result["energy"] < 1e-8


def flowed(seed, parts=1):
    """The solver at the end of a flow trial whose steps are split, and its solid shares."""
    case, shares = trial("flow", seed), []
    solver = xm.Solver(case.problem)
    for dt in case.steps:
        for _ in range(parts):
            solver.step(dt / parts)
        shares.append(solver.solid_volume() / solver.melting_volume())
    return solver, shares


def test_long_steps_follow_ground_that_opens_and_shuts_to_seepage():
    assert flowed(131)[1] == pytest.approx(flowed(131, 8)[1], abs=0.03)


@pytest.mark.long
def test_water_that_enters_at_no_held_temperature_does_not_amplify_round_off():
    shares = []
    for nudge in (0, 1e-12):
        case = trial("flow", 100)
        solver = xm.Solver(case.problem)
        for dt in case.steps:
            solver.step(dt * (1 + nudge))
        shares.append(solver.solid_volume() / solver.melting_volume())
    assert shares[0] == pytest.approx(shares[1], abs=1e-10)


def test_a_point_source_does_not_silence_the_warning_of_water_that_enters():
    assert any("Water enters" in text for text in flowed(124)[0].warnings())


def test_a_cold_node_that_a_remap_has_left_some_melt_books_what_the_solve_gives_it():
    case = trial("plane", 7017)
    solver, times = xm.Solver(case.problem, accuracy=2e-3), np.cumsum(case.steps)
    assert_balanced(solver.run(times[-1], None, [*times, *case.switches]), 1e-3)
