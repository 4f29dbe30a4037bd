"""One suite, which runs in serial and under mpirun."""

from copy import deepcopy
from functools import cache
from pathlib import Path

import pytest
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from xmesh_dolfinx.meshes.read import Source

threadpool_limits(1)


def pytest_runtest_setup(item):
    if MPI.COMM_WORLD.size > 1 and item.get_closest_marker("serial"):
        pytest.skip("starts processes of its own")


@pytest.fixture(scope="session", autouse=True)
def _each_script_is_meshed_once():
    """Gmsh takes longer to start than many tests do to run. Files are read anew every time."""
    anew, once = Source._elements, cache(Source._elements)

    def elements(source, halvings):
        if isinstance(source.origin, str):
            return deepcopy(once(source, halvings))
        return anew(source, halvings)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Source, "_elements", elements)
        yield


@pytest.fixture
def folder(tmp_path):
    """An empty folder that all ranks share."""
    return Path(MPI.COMM_WORLD.bcast(str(tmp_path)))
