"""Estimates of the memory that a program needs, so that one that is too large is never begun.

Clarabel and BLAS abort the interpreter when an allocation fails. The factors are measured peaks,
rounded up.
"""

from collections.abc import Sequence

from quasiopt.framework.runtime.free_memory import free_memory
from quasiopt.framework.theory.programs.program import Program
from quasiopt.framework.utils.errors import InputError

_NEGLIGIBLE = 2**24  # bytes, which are not worth asking the system about
_RESERVE = 2**27  # bytes, for the buffers of BLAS and a solver's thread
_PER_PAIR = 4000  # bytes for two points: their inequalities, and their share of a Schur complement
_PER_SCHUR_ENTRY = 48  # bytes: six matrices of that size exist at once
_PER_CONE_ENTRY = 64  # bytes, in Clarabel's factorisation of a dense semidefinite block
_PER_COLUMN_ENTRY = 32  # bytes: four copies of the dense columns exist while they are scaled
_PER_DENSE_ENTRY = 200  # bytes more after a rescaling, when Clarabel has all of them too


class TooLarge(InputError):
    """A program needs more memory than is free."""


def fits(needed: float) -> bool:
    return needed <= _NEGLIGIBLE or needed + _RESERVE <= free_memory()


def require_memory(needed: float, what: str) -> None:
    if not fits(needed):
        raise TooLarge(
            f"too many steps: {what} needs about {_size(needed + _RESERVE)} of memory, and "
            f"{_size(free_memory())} are free. A step takes a vector for each gradient, prox and "
            "error"
        )


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def require_room_for_pairs(points: Sequence[int]) -> None:
    """Each term has an inequality for each pair of its points."""
    needed = _PER_PAIR * sum(int(count) ** 2 for count in points)
    require_memory(needed, f"a semidefinite program on {sum(points):,} points")


def memory_for_schur_complement(products: int, conditions: int) -> int:
    return _PER_SCHUR_ENTRY * max(products, conditions) ** 2


def cone_entries(program: Program) -> int:
    """The number of unknowns in the program's semidefinite matrices."""
    sizes = [len(program.basis), *(len(condition.others) for condition in program.affine)]
    return sum(size * (size + 1) // 2 for size in sizes)


def memory_for_clarabel(program: Program, is_rescaled: bool = False) -> int:
    entries, per_entry = cone_entries(program), _PER_COLUMN_ENTRY + _PER_DENSE_ENTRY * is_rescaled
    return entries * (_PER_CONE_ENTRY * entries + per_entry * len(program.conditions))
