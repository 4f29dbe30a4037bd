"""Meshes of simple bodies."""

import numpy as np
from dolfinx import mesh as dmesh
from mpi4py import MPI

import xmesh_dolfinx as xm


def solids(script, h, scale=1.0):
    """Mesh OpenCASCADE bodies with size `h`; returns the MeshData."""
    sizes = f"Mesh.MeshSizeMax = {h:.12g}; Mesh.MeshSizeMin = {h / 8:.12g};"
    return xm.mesh_from_geo(f'SetFactory("OpenCASCADE"); {sizes} {script}', scale=scale)


def cube(dim, length, h, centred=False):
    """An interval, or a square or cube of unstructured cells."""
    if dim == 1:
        mesh = dmesh.create_interval(MPI.COMM_WORLD, round(length / h), [0.0, length])
    elif dim == 2:
        mesh = xm.rectangle(length, length, h).mesh
    else:
        script = f"Box(1) = {{0, 0, 0, 1, 1, 1}}; MeshSize{{:}} = {h / length:.12g};"
        mesh = solids(script, h / length, length).mesh
    if centred:
        mesh.geometry.x[:, :dim] -= length / 2
    return mesh


def annulus(inner, outer, h):
    script = f"""
        Disk(1) = {{0, 0, 0, 1}}; Disk(2) = {{0, 0, 0, {inner / outer}}};
        BooleanDifference{{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}}
        MeshSize{{:}} = {h / outer};
    """
    return solids(script, h / outer, outer).mesh


def structured(lengths, counts, ghost_mode=dmesh.GhostMode.shared_facet, **options):
    """DOLFINx's own interval, rectangle or box."""
    if len(counts) == 1:
        return dmesh.create_interval(
            MPI.COMM_WORLD, counts[0], [0.0, lengths[0]], ghost_mode=ghost_mode
        )
    create = dmesh.create_rectangle if len(counts) == 2 else dmesh.create_box
    corners = [np.zeros(len(counts)), np.array(lengths, float)]
    return create(MPI.COMM_WORLD, corners, list(counts), ghost_mode=ghost_mode, **options)


def tags_by(mesh, tag_of):
    """Cell tags from a function of the cells' centres, which has shape (3, n)."""
    dim = mesh.topology.dim
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    centres = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]].mean(axis=1)
    return dmesh.meshtags(mesh, dim, cells, np.asarray(tag_of(centres.T), np.int32))
