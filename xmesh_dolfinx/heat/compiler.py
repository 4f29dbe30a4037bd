"""Compiles forms once, in a cache that survives a compile that was killed."""

import fcntl
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import ufl
from dolfinx import fem, jit
from mpi4py import MPI

from ..parallel import collective

_compiled: dict[tuple[Any, ...], Any] = {}


@contextmanager
def _exclusive(folder: Path) -> Iterator[None]:
    """Hold the cache alone, and clear away what an interrupted compile left in it.

    FFCx takes a C file with no `.cached` beside it for a compile in progress, and gives up
    after waiting for it. The system releases this lock when its holder dies, so under the lock
    such a file is known to be stale.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:
            pass  # A file system without locks: leave the files of other jobs alone.
        else:
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink(missing_ok=True)
        yield


def compiled(comm: MPI.Intracomm, forms: Hashable, name: str, *arguments: int) -> Any:
    """The compiled form `forms.<name>(*arguments)`. Collective."""
    key = (forms, name, *arguments)
    if comm.allreduce(key not in _compiled, MPI.LOR):
        folder = Path(jit.get_options()["cache_dir"]) / "xmesh-dolfinx"
        options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0"]}
        form = getattr(forms, name)(*arguments)
        # Rank 0 compiles and the others load, unless they do not share its cache.
        for turn in (comm.rank == 0, comm.rank > 0):
            with collective(comm), ExitStack() as stack:
                if turn:
                    stack.enter_context(_exclusive(folder))
                    result = fem.compile_form(MPI.COMM_SELF, form, jit_options=options)
        _compiled[key] = replace(result, ufl_form=_symbols(form))
    return _compiled[key]


def _symbols(form: ufl.Form) -> Any:
    """A list of the form's coefficients and constants, as an expression.

    Binding a compiled form to new cells searches its UFL for these. The search of the whole
    form would take longer than the assembly.
    """
    symbols = *form.coefficients(), *form.constants()
    return ufl.as_vector([symbol[0] if symbol.ufl_shape else symbol for symbol in symbols] or [0])
