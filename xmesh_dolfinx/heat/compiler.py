"""Compiles forms once, in a cache that survives a compile that was killed."""

from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import ufl
from dolfinx import fem
from mpi4py import MPI

from ..files import cache_folder, exclusive
from ..parallel import collective

_compiled: dict[tuple[Any, ...], Any] = {}


def compiled(comm: MPI.Intracomm, forms: Hashable, name: str, *arguments: int) -> Any:
    """The compiled form `forms.<name>(*arguments)`. Collective."""
    key = (forms, name, *arguments)
    if comm.allreduce(key not in _compiled, MPI.LOR):
        folder = cache_folder()
        options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0"]}
        form = getattr(forms, name)(*arguments)
        # Rank 0 compiles and the others load, unless they do not share its cache.
        for turn in (comm.rank == 0, comm.rank > 0):
            with collective(comm), ExitStack() as stack:
                if turn:
                    stack.enter_context(exclusive(folder))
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
