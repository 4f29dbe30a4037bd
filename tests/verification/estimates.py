"""Case files with exact solutions, and how the estimates of `converge` compare with the errors."""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from mpi4py import MPI

import xmesh_dolfinx as xm

END = 3600.0
BAR = """SetFactory("OpenCASCADE"); Box(1) = {{0, 0, 0, {length}, {width}, {width}}};
Physical Volume(1) = {{1}}; Physical Surface("left") = {{1}}; MeshSize{{:}} = {size};"""


@dataclass(frozen=True)
class Exact:
    """Water, or its like, from t = 0. Its front travels `cells` cells, and the walls are far."""

    shape: str  # "front", "front in 3D" or "sink"
    sign: int  # -1 freezes
    latent: float
    cells: float
    steps: int | None

    @property
    def solution(self):
        material = replace(xm.named_material("paper water"), latent_heat=self.latent)
        start = 273.15 - 5 * self.sign
        if self.shape == "sink":
            return xm.exact.LineSink(material, 300.0 * self.sign, start)
        return xm.exact.StraightFront(material, 273.15 + 15 * self.sign, start)

    def write(self, folder):
        """The case file, and the right solid volume and probes."""
        exact, dim = self.solution, 3 if "3D" in self.shape else 2
        front = exact.front(END)
        size = front / self.cells
        length = float(front + (0.09 if self.sign < 0 else 0.24))
        width = length if self.shape == "sink" else 2 * size
        mesh = f"rectangle = [{length}, {width}]\nsize = {size}"
        load = f'[[boundary]]\non = "left"\ntemperature = {273.15 + 15 * self.sign}'
        changed, whole = front * width ** (dim - 1), length * width ** (dim - 1)
        points = np.zeros((2, 3))
        points[:, 0], points[:, 1:dim] = (0.55 * front, 1.6 * front), 0.37 * size
        script = BAR.format(length=length, width=width, size=size)
        if self.shape == "sink":  # A quarter of it, on cells that grow outwards.
            load = f"[[source]]\nposition = [0, 0]\npower = {75.0 * self.sign}"
            script = (
                f'SetFactory("OpenCASCADE"); Rectangle(1) = {{0, 0, 0, {length}, {length}}};'
                f"MeshSize{{:}} = {3 * size}; MeshSize{{1}} = {size};"
            )
            changed = np.pi * front**2 / 4
        if self.shape != "front":
            mesh = 'file = "body.geo"'
            (folder / "body.geo").write_text(script + "\n")
        inside, outside = points[:, :dim].tolist()
        (folder / "case.toml").write_text(
            f'[mesh]\n{mesh}\n[[material]]\nname = "paper water"\nlatent_heat = {self.latent}\n'
            f"[initial]\ntemperature = {273.15 - 5 * self.sign}\n{load}\n[time]\nend = {END}\n"
            + (f"step = {END / self.steps}\n" if self.steps else "")
            + f"[output]\nevery = {END}\nprobes = {{ inside = {inside}, outside = {outside} }}\n"
        )
        solid = changed if self.sign < 0 else whole - changed
        return folder / "case.toml", np.array([solid, *exact.temperature(points.T, END)])


CASES = [
    Exact(*choice)
    for choice in product(("front", "sink"), (-1, 1), (3.3e5, 2e4), (0.7, 2, 4), (8, None))
] + [Exact("front in 3D", -1, 3.3e5, cells, 10) for cells in (1, 2)]


def ratios(case, levels=None):
    """The estimates over the true errors: of the solid volume, and of the two probes."""
    with TemporaryDirectory() as folder:
        path, right = case.write(Path(folder))
        study = xm.converge(path, comm=MPI.COMM_SELF, levels=levels, quiet=True)
    results = [study.solid_volume, *study.probes.values()]
    return np.array([e.error / abs(e.value - r) for e, r in zip(results, right, strict=True)])
