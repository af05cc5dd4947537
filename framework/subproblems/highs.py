"""Builds and runs HiGHS models, so that Ctrl-C and the deadline reach into a solve."""

import signal
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from quasiopt.framework.runtime.deadline import solver_seconds
from quasiopt.framework.utils.arrays import Array, Matrix, is_sparse
from quasiopt.framework.utils.errors import SolverError

_QUICK = 10_000  # an LP with fewer rows × columns ends at once, and is spared the callbacks
_INTERRUPTS = "Simplex", "Ipm", "Mip", "Pdlp"  # the solvers that ask whether to stop


def new_model(
    options: Mapping[str, Any], bounds: tuple[Array, Array], A: Matrix, sides: tuple[Array, Array]
) -> Any:
    """A quiet solver that holds the bounds on x and the sides of A·x."""
    import highspy  # on first use: it can clash on import with other packages' copies

    core: Any = highspy._core
    highs = core._Highs()
    for option, setting in {"output_flag": False, **options}.items():
        if highs.setOptionValue(option, setting).name != "kOk":
            raise SolverError(f"HiGHS refused the option {option} = {setting}")
    highs.addVars(bounds[0].size, *bounds)
    starts, columns, values = _compressed_rows(A)
    if highs.addRows(starts.size, *sides, values.size, starts, columns, values).name == "kError":
        raise SolverError("HiGHS refused the constraint matrix")
    return highs


def _compressed_rows(matrix: Matrix) -> tuple[Any, Any, Array]:
    if is_sparse(matrix):
        return matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix)))
    return starts.astype(np.int32), columns.astype(np.int32), matrix[rows, columns]


def run(highs: Any, *, has_integers: bool = False) -> str:
    """Solve, and give the name of HiGHS's status, which is "kTimeLimit" past the deadline."""
    # HiGHS's clock adds up over all the solves of one model.
    highs.setOptionValue("time_limit", highs.getRunTime() + solver_seconds())
    may_be_slow = has_integers or highs.getNumRow() * highs.getNumCol() > _QUICK
    gets_signals = threading.current_thread() is threading.main_thread()
    if may_be_slow and gets_signals and callable(handler := signal.getsignal(signal.SIGINT)):
        _run_with_handler(highs, handler)
    else:
        highs.run()
    return str(highs.getModelStatus().name)


def _run_with_handler(highs: Any, handler: Any) -> None:
    """Python handles a signal only while it runs, which HiGHS's callbacks let it do.

    The handler's exception must not pass through C++, so it is raised once HiGHS has stopped.
    """
    import highspy

    raised: list[BaseException] = []

    def deferring(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            raised.append(error)

    def callback(kind: int, message: str, given: Any, answer: Any, data: Any) -> None:
        answer.user_interrupt = bool(raised)

    signal.signal(signal.SIGINT, deferring)
    try:
        highs.setCallback(callback, None)
        for name in _INTERRUPTS:
            if kind := getattr(highspy.cb.HighsCallbackType, f"kCallback{name}Interrupt", None):
                highs.startCallback(kind)
        highs.run()
    finally:
        signal.signal(signal.SIGINT, handler)
    if raised:
        raise raised[0]
