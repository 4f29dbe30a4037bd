"""Compiles each form once."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import ufl
from dolfinx import fem
from mpi4py import MPI

from ..cache import jit_options
from ..parallel import collective

_compiled: dict[tuple[Any, ...], Any] = {}


def in_turn[T](comm: MPI.Intracomm, build: Callable[[dict[str, Any]], T]) -> T:
    """`build(jit_options)` on rank 0, and then on the others, which find it cached. Collective."""
    for turn in (comm.rank == 0, comm.rank > 0):
        with collective(comm):
            if turn:
                with jit_options() as options:
                    result = build(options)
    return result


def compiled(comm: MPI.Intracomm, forms: Hashable, name: str, *arguments: int) -> Any:
    """The compiled form `forms.<name>(*arguments)`. Collective."""
    key = (forms, name, *arguments)
    if comm.allreduce(key not in _compiled, MPI.LOR):
        form = getattr(forms, name)(*arguments)
        result = in_turn(comm, lambda jit: fem.compile_form(MPI.COMM_SELF, form, jit_options=jit))
        _compiled[key] = replace(result, ufl_form=_symbols(form))
    return _compiled[key]


def cell_kernel(form: Any) -> int:
    """The address of the code for one cell of a compiled form that is one integral."""
    integral = form.ufcx_form.form_integrals[0]
    return int(form.module.ffi.cast("uintptr_t", integral.tabulate_tensor_float64))


def _symbols(form: ufl.Form) -> Any:
    """A list of the form's coefficients and constants, as an expression.

    Binding a compiled form to new cells searches its UFL for these. The search of the whole
    form would take longer than the assembly.
    """
    symbols = *form.coefficients(), *form.constants()
    return ufl.as_vector([symbol[0] if symbol.ufl_shape else symbol for symbol in symbols] or [0])
