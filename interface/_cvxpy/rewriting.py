"""Rewrites what textbooks write into equal expressions whose curvature CVXPY's rules can see."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from quasiopt._cvxpy.atoms import REARRANGEMENTS, name_of, value_of
from quasiopt.framework.utils.arrays import dense, square_root
from quasiopt.framework.utils.errors import InputError

_MOST_ENTRIES = 500  # of a vector that is taken entry by entry, since each costs a translation


def rewrite(expression: Any, known: dict[int, Any] | None = None) -> Any:
    """A root of a sum of squares becomes a norm, and a vector's minimum that of its entries."""
    known = {} if known is None else known
    if id(expression) not in known:
        known[id(expression)] = expression if expression.is_dcp() else _rewrite(expression, known)
    return known[id(expression)]


def _rewrite(atom: Any, known: dict[int, Any]) -> Any:
    arguments = [rewrite(argument, known) for argument in atom.args]
    if any(new is not old for new, old in zip(arguments, atom.args, strict=True)):
        atom = atom.copy(arguments)
    name = name_of(atom)
    is_root = name == "power" and atom.size == 1 and float(value_of(atom.p)) == 0.5
    if is_root and (vectors := _squared_vectors(atom.args[0])):
        return (
            cp.reshape(cp.norm(cp.hstack(vectors)), (1,), "C")
            if atom.shape
            else cp.norm(cp.hstack(vectors))
        )
    if name in ("min", "max") and atom.size == 1 and not atom.is_dqcp():
        entries = _entries(atom.args[0])
        extreme = len(entries) > 1 and (cp.minimum if name == "min" else cp.maximum)(*entries)
        if extreme is not False and extreme.is_dqcp():
            return extreme
    return atom


def rewrite_constraint(constraint: Any) -> list[Any]:
    """The same limit, as one constraint or as one for each entry."""
    if constraint.is_dcp() or not isinstance(constraint, Inequality):
        return [constraint]
    sides = [rewrite(side) for side in constraint.args]
    is_unchanged = all(new is old for new, old in zip(sides, constraint.args, strict=True))
    whole = constraint if is_unchanged else sides[0] <= sides[1]
    if whole.size == 1 or whole.is_dqcp():  # the second is slow, and a loop makes thousands
        return [whole]
    lefts, rights = (_entries(_spread(side, whole.shape), whole.size) for side in sides)
    apart = [left <= right for left, right in zip(lefts, rights, strict=True)]
    return apart if apart and all(one.is_dqcp() for one in apart) else [whole]


def _entries(expression: Any, count: int | None = None) -> list[Any]:
    count = count or expression.size
    return [entry(expression, k) for k in range(count)] if count <= _MOST_ENTRIES else []


def _squared_vectors(expression: Any) -> list[Any] | None:
    """Vectors whose squared lengths add up to the sum of the expression's entries, or None."""
    name, arguments = name_of(expression), expression.args
    if expression.is_complex():
        return None
    if expression.is_constant():
        value = np.ravel(dense(value_of(expression)))
        return [np.sqrt(value)] if (value >= 0).all() else None
    if name == "sum" or (name == "addexpression" and len({a.size for a in arguments}) == 1):
        parts = [_squared_vectors(argument) for argument in arguments]
        return None if None in parts else [vector for part in parts for vector in part or ()]
    if name == "power" and float(value_of(expression.p)) == 2:
        return [cp.vec(arguments[0], "C")]
    if name == "quadform" and arguments[1].is_constant():
        try:
            factor = square_root(dense(value_of(arguments[1])), "the matrix")
        except InputError:  # it is not semidefinite
            return None
        return [factor @ cp.vec(arguments[0], "C")] if len(factor) else None
    if name in ("quad_over_lin", "divexpression", "multiply", "mulexpression"):
        return _scaled_squares(name, *arguments)
    return None


def _scaled_squares(name: str, first: Any, second: Any) -> list[Any] | None:
    is_product = name in ("multiply", "mulexpression")
    inner, constant = (second, first) if is_product and first.is_constant() else (first, second)
    if not constant.is_constant() or constant.size != 1 or not np.all(value_of(constant) > 0):
        return None
    factor = float(np.ravel(value_of(constant))[0]) ** (0.5 if is_product else -0.5)
    vectors = [cp.vec(inner, "C")] if name == "quad_over_lin" else _squared_vectors(inner)
    return vectors and [factor * vector for vector in vectors]


def entry(expression: Any, k: int) -> Any:
    """Entry k, with the index taken inside the atoms that act entry by entry."""
    name = name_of(expression)
    if name in REARRANGEMENTS and not expression.is_dcp():
        return _moved_entry(expression, k)
    if expression.size == 1:
        return expression
    is_entrywise = isinstance(expression, cp.atoms.elementwise.elementwise.Elementwise) or name in (
        "addexpression",
        "negexpression",
        "multiply",
        "divexpression",
    )
    if name == "promote":
        return expression.args[0]
    if is_entrywise and not expression.is_dcp():
        return expression.copy(
            [entry(_spread(part, expression.shape), k) for part in expression.args]
        )
    return expression[tuple(int(i) for i in np.unravel_index(k, expression.shape))]


def _moved_entry(atom: Any, k: int) -> Any:
    """The entry of an argument that the atom moves to place k, or 0 if it fills that place in."""
    ends = np.cumsum([0, *(part.size for part in atom.args)])
    labels = [
        np.arange(start + 1.0, start + 1 + part.size).reshape(part.shape)
        for start, part in zip(ends, atom.args, strict=False)
    ]
    if (source := int(np.ravel(dense(atom.numeric(labels)))[k]) - 1) < 0:
        return cp.Constant(0.0)
    place = int(ends.searchsorted(source, "right")) - 1
    return entry(atom.args[place], source - int(ends[place]))


def _spread(part: Any, shape: tuple[int, ...]) -> Any:
    return part if part.size == 1 or part.shape == shape else part + np.zeros(shape)
