"""What a trial should give: another code on its mesh refined twice, in shorter steps. Serial."""

from dataclasses import replace

import numpy as np
from dolfinx import geometry
from dolfinx import mesh as dmesh

REFINEMENTS, PROBES = 2, 200
# By dimension: the least number of steps in a run.
STEPS = {2: 128, 3: 64}


def probes(mesh):
    """The centres of up to PROBES cells, in an order that does not depend on the numbering."""
    centres = mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1)
    centres = centres[np.argsort(centres @ np.sqrt([1.0, 2.0, 3.0]))]
    return centres[:: -(-len(centres) // PROBES)]


def on_whole_facets(problem):
    """The problem with its predicates turned into facets, since the other code knows no parts."""
    mesh = problem.mesh
    conditions = [
        replace(c, where=dmesh.locate_entities_boundary(mesh, mesh.topology.dim - 1, c.where))
        if callable(c.where)
        else c
        for c in problem.boundary_conditions
    ]
    return replace(problem, boundary_conditions=conditions)


def refined(problem):
    """The problem with every cell split. Conditions cover the same surface as before."""
    mesh, dim = problem.mesh, problem.mesh.topology.dim
    mesh.topology.create_entities(1)
    mesh.topology.create_connectivity(dim - 1, dim)
    fine, cells, facets = dmesh.refine(
        mesh, partitioner=None, option=dmesh.RefinementOption.parent_cell_and_facet
    )
    fine.topology.create_connectivity(dim - 1, dim)
    conditions = []
    for condition in (*on_whole_facets(problem).boundary_conditions, *problem.contacts):
        where = condition.where
        tags = dmesh.meshtags(mesh, dim - 1, np.sort(where), np.ones(len(where), np.int32))
        conditions.append(
            replace(condition, where=dmesh.transfer_meshtag(tags, fine, cells, facets).indices)
        )
    tags = problem.cell_tags and dmesh.transfer_meshtag(problem.cell_tags, fine, cells)
    return replace(problem, mesh=fine, boundary_conditions=conditions, contacts=(), cell_tags=tags)


def _jumps(trial, solver):
    """The trial's switches that act on one of its conditions or sources."""

    def changes(time):
        before, after = (np.array(solver.loads(time * (1 + side))) for side in (-1e-9, 1e-9))
        return (np.abs(after - before).max(axis=1) > 1e-5 * np.abs(before).max(axis=1)).any()

    return [time for time in trial.switches if changes(time)]


def solve(trial, code):
    """After each step of the trial: the solid volume, and the temperatures at its `probes`."""
    points, problem = probes(trial.problem.mesh), trial.problem
    for _ in range(REFINEMENTS):
        problem = refined(problem)
    solver, mesh = code(problem), problem.mesh
    middles = geometry.create_midpoint_tree(
        mesh, mesh.topology.dim, np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    )
    cells = geometry.compute_closest_entity(solver.tree, middles, mesh, points)
    volumes, temperatures = [], []
    stops, jumps, onset = np.cumsum(trial.steps), _jumps(trial, solver), 0.0
    for end in np.union1d(stops, jumps):
        longest = min(stops[-1] / STEPS[mesh.topology.dim], (end - solver.time) / 2)
        while (left := end - solver.time) > 1e-9 * longest:
            # After a jump the steps start short, and grow with the time since.
            wanted = np.clip((solver.time - onset) / 2, longest / 8, longest)
            solver.step(left / np.ceil(left / wanted - 1e-6))
        if end in jumps:
            solver.last, onset = None, end
        if end in stops:
            volumes.append(solver.solid_volume())
            temperatures.append(solver.probe(points, cells))
    return np.array(volumes), np.array(temperatures)
