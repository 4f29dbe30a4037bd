"""The command line: `xmesh-dolfinx run`, `check`, `sweep`, `calibrate`, `converge` and `new`."""

import argparse
import io
import os
import shutil
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
from mpi4py import MPI

from .case import load_case
from .case.slips import scales, slips
from .case.summary import describe_mesh, describe_physics
from .case.trial import trial_times, validated
from .errors import ConvergenceError, InputError
from .output.folder import Folder
from .parallel import abort_on_error, on_root
from .running import Run, Stopped
from .study import calibrate, converge, sweep
from .terminal import say
from .version import __version__

DONE, FAILED, BAD_INPUT = 0, 1, 2

COMM = MPI.COMM_WORLD


_say = partial(say, COMM)


class _Interrupt:
    """Turns Ctrl-C, SIGTERM and SIGUSR1 into a request to stop after the step.

    A second Ctrl-C or SIGTERM stops at once. So does any signal, in a command that has no
    checkpoint to write.
    """

    def __init__(self, patient: bool) -> None:
        self.asked, self._first, self._patient = False, np.inf, patient
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, self._handle)

    def _handle(self, number: int, _frame: FrameType | None) -> None:
        self.asked, now = True, time.monotonic()
        # Launchers pass one signal on several times in a row.
        if not self._patient or (number != signal.SIGUSR1 and now - self._first > 1):
            os._exit(FAILED)
        if number != signal.SIGUSR1:
            self._first = min(self._first, now)


def _add_limits(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tolerance",
        type=lambda text: False if text == "off" else float(text),
        default=argparse.SUPPRESS,
        metavar="X",
        help="refine until the errors are within this share, 0.01 by default; or off, for one pass",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        default=argparse.SUPPRESS,
        metavar="S",
        help="start no further pass that would end after so many seconds",
    )


def _named(words: list[str], between: str, example: str) -> dict[str, Any]:
    """The numbers after each name=, which `between` separates."""
    found: dict[str, Any] = {}
    for word in words:
        name, _, numbers = (part.strip() for part in word.partition("="))
        if name.lower() in map(str.lower, found):
            raise InputError(f"The parameter {name} is given twice. Remove one.")
        try:
            found[name] = [float(n) for n in numbers.split(between)] if between else float(numbers)
        except ValueError:
            raise InputError(
                f"{word!r} is not like {example}. Write decimals with a point."
            ) from None
    return found


def _limits(options: argparse.Namespace) -> dict[str, Any]:
    return {key: vars(options)[key] for key in ("tolerance", "time_limit") if key in options}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="xmesh-dolfinx", description="Melting and freezing with a sharp front."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    helps = {
        "run": "solve a case, also under mpirun",
        "check": "validate a case and say what was understood",
        "sweep": "run a case for every combination of some parameters",
        "calibrate": "fit parameters to the case's observations",
        "converge": "estimate the errors of a case's results, on refined meshes",
    }
    parsers = {name: commands.add_parser(name, help=words) for name, words in helps.items()}
    for name, each in parsers.items():
        each.add_argument("case", type=Path, help="the case file")
        if name in ("run", "check"):
            each.add_argument(
                "--set", action="append", default=[], metavar="K=2", help="replace a parameter"
            )
        if name == "check":
            continue
        each.add_argument(
            "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write"
        )
        existing = each.add_mutually_exclusive_group()
        existing.add_argument("--overwrite", action="store_true", help="replace the results in DIR")
        if name in ("run", "sweep"):
            existing.add_argument("--resume", action="store_true", help="go on with what is in DIR")
        if name != "converge":
            _add_limits(each)
    parsers["sweep"].add_argument("values", nargs="+", metavar="K=1,2,3", help="of a parameter")
    parsers["calibrate"].add_argument("values", nargs="+", metavar="K=0.5:3", help="its bounds")
    parsers["converge"].add_argument(
        "--levels", type=int, help="how many meshes, the case's own included; 2 or 3 by default"
    )
    new = commands.add_parser("new", help="write a commented example that runs as it is")
    new.add_argument(
        "case", type=Path, nargs="?", default=Path("case.toml"), help="default: case.toml"
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, 2 for bad input, or 1 for a run that failed or was stopped."""
    abort_on_error()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A terminal may lack "m²".
    mute = io.StringIO() if COMM.rank else None
    with redirect_stdout(mute or sys.stdout), redirect_stderr(mute or sys.stderr):
        options = _parser().parse_args(arguments)
    # Python makes errors of a full quota and a closed pipe. PETSc's handlers make crashes of them.
    for number in (signal.SIGXFSZ, signal.SIGPIPE):
        signal.signal(number, signal.SIG_IGN)
    interrupt = _Interrupt(patient=options.command in ("run", "sweep"))
    try:
        if options.command == "new":
            return on_root(COMM, lambda: _new(options.case))
        if options.command == "check":
            return _check(options.case, _named(options.set, "", "k=2"))
        if options.command == "converge":
            converge(
                options.case, options.output, levels=options.levels, overwrite=options.overwrite
            )
            _say(f"Wrote {options.output / 'convergence.json'} and convergence.png")
            return DONE
        if options.command == "calibrate":
            bounds, keys = _named(options.values, ":", "k=0.5:3"), _limits(options)
            calibrate(options.case, bounds, options.output, overwrite=options.overwrite, **keys)
            _say(f"Wrote {options.output / 'calibration.json'} and report.html")
            return DONE
        return (_run if options.command == "run" else _sweep)(options, interrupt)
    except Stopped as stop:
        _say(str(stop))
        return FAILED
    except (InputError, ConvergenceError) as error:
        message, code = str(error), BAD_INPUT if isinstance(error, InputError) else FAILED
    except OSError as error:
        message = f"{error}. Make room or correct the path; --resume goes on from what was written."
        code = FAILED
    except Exception:
        if not interrupt.asked:
            raise
    if interrupt.asked:  # The signal has also reached Gmsh or the compiler.
        message, code = "stopped by a signal. Go on with --resume.", FAILED
    if COMM.rank == 0:
        print(f"error: {message}", file=sys.stderr, flush=True)
    return code


def _new(path: Path) -> int:
    path = path / "case.toml" if path.is_dir() else path
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Name another file.")
    path.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(Path(__file__).parent / "case" / "example.toml", path)
    _say(f"Wrote {path}. Run it with: xmesh-dolfinx run {path} -o results")
    return DONE


def _notices(*notices: str) -> None:
    _say(*(f"Notice: {notice}" for notice in notices))


def _check(path: Path, parameters: dict[str, float]) -> int:
    case = load_case(path, parameters=parameters)
    _say(*describe_mesh(case))
    _notices(*case.notices)
    solver = validated(case)
    sizes = scales(case, solver, trial_times(case, thorough=True))
    _say(*describe_physics(case, solver, sizes))
    _notices(*slips(case, sizes))
    if case.solver_options.get("petsc_options"):  # Only a solve shows whether PETSc takes them.
        next(solver.run(case.end, case.step, case.stops))
    if case.tolerance:
        limit = f"{100 * case.tolerance:g} %, within {case.time_limit:g} s"
        _say(f"A run refines the mesh and the steps to a tolerance of {limit}.")
    _say(f"{path} is valid: {len(case.outputs)} outputs up to t = {case.end:g} s.")
    return DONE


def _run(options: argparse.Namespace, interrupt: _Interrupt) -> int:
    began, reuse = time.monotonic(), options.resume or options.overwrite
    # The folder is refused before any meshing.
    about = on_root(COMM, lambda: Folder(options.output, reuse).about)
    kept = about.get("replaced", {}) if options.resume else {}
    case = load_case(
        options.case, parameters=kept | _named(options.set, "", "k=2"), **_limits(options)
    )
    _notices(*case.notices)
    run = Run(case, options.output, options.resume, options.overwrite, lambda: interrupt.asked)
    summary, report = run()
    _say(*summary, f"Done in {time.monotonic() - began:.1f} s. Open {report}")
    return DONE


def _sweep(options: argparse.Namespace, interrupt: _Interrupt) -> int:
    outcomes = sweep(
        options.case,
        _named(options.values, ",", "k=1,2,3"),
        options.output,
        overwrite=options.overwrite,
        is_asked=lambda: interrupt.asked,
        **_limits(options),
    )
    failed = sum(not each.is_finished for each in outcomes)
    said = f"{failed} of {len(outcomes)} cases have failed. " * bool(failed)
    _say(f"{said}Wrote {options.output / 'sweep.csv'} and sweep.html")
    return FAILED if failed else DONE
