"""Reads the arguments that `worst_case`, `prove_descent` and `find_potential` share."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from attrs import frozen
from typing_extensions import override

import quasiopt as q
from quasiopt import function_classes as classes
from quasiopt.framework.best import oracles_and_projectors
from quasiopt.framework.component import Rule
from quasiopt.framework.generator import GeneratorMethod
from quasiopt.framework.parts import replace_all
from quasiopt.framework.theory.classes.interpolants import Penalty, Term
from quasiopt.framework.theory.tracing.setting import Errors, Setting, Terms
from quasiopt.framework.utils.arrays import Array, Symbolic, SymbolicNumber
from quasiopt.framework.utils.extras import needs_extra
from quasiopt.framework.utils.parts import with_items
from quasiopt.framework.utils.validators import check_choice, check_kind, check_number

Build = Callable[[Any], q.Method[Any]]
Functions = str | q.FunctionClass | Sequence[str | q.FunctionClass]

_STRONGLY_CONVEX = {"smooth": classes.Smooth, "quadratic": classes.Quadratic}
_OTHERS = {
    "quasiconvex": classes.Quasiconvex(),
    "convex": classes.Convex(lipschitz=1.0),
    "nonconvex": classes.SmoothNonconvex(),
}
_SMOOTH = (classes.Smooth, classes.Quadratic, classes.SmoothNonconvex, classes.PolyakLojasiewicz)


def read_setting(
    method: Build,
    functions: Functions,
    strong_convexity: float,
    with_set: bool = False,
    with_penalty: bool = False,
    errors: Errors | None = None,
) -> Setting:
    method = read_method(method)
    if with_set and with_penalty:
        raise q.InputError("give with_set or with_penalty: a penalty may already be any set")
    kinds = _read_classes(functions, strong_convexity)
    added: list[q.FunctionClass] = [classes.ConvexSet()] * with_set
    added += [classes.Convex()] * with_penalty
    with needs_extra("worst-case"):
        import clarabel  # noqa: F401
    *others, last = (isinstance(kind, classes.ConvexSet) for kind in kinds)
    ends_with_set = last and bool(others) and not any(others) and not added
    return Setting(
        build=method,
        classes=(*kinds, *added),
        pose=partial(_pose, kinds[0], len(kinds), bool(added) or ends_with_set),
        errors=errors or Errors(),
        starts_inside=with_set or ends_with_set,
    )


def read_method(method: Build) -> Build:
    if isinstance(method, GeneratorMethod):
        return partial(on_problem, method)
    if isinstance(method, q.Method) or not callable(method):
        raise q.InputError("method must be a function from a problem to a method")
    return method


def on_problem(method: GeneratorMethod, problem: Any) -> GeneratorMethod:
    """The same method, with the problem's oracle and set in the place of its own."""
    oracles, projectors = oracles_and_projectors(method.arguments)
    if len(oracles) != 1 or len(projectors) > 1:
        raise q.InputError(
            "cannot tell which parts a problem should replace: pass a function from a problem to "
            "the method"
        )

    def replacement(part: Any) -> Any:
        if part is oracles[0]:
            return problem.oracle
        return problem.feasible_set if isinstance(part, q.Projector) else part

    return replace_all(method, q.Oracle | q.Projector | Rule, replacement)  # type: ignore[no-any-return]


def _read_classes(functions: Functions, mu: float) -> list[q.FunctionClass]:
    check_number(mu, "strong_convexity", 0, 1, "[)")
    given = list(functions) if isinstance(functions, list | tuple) else [functions]
    if not given:
        raise q.InputError("functions must not be empty")
    is_given = isinstance(mu, SymbolicNumber) or mu
    if is_given and not any(isinstance(kind, str) and kind in _STRONGLY_CONVEX for kind in given):
        raise q.InputError(
            'strong_convexity needs functions="smooth" or "quadratic"; a class takes its own mu'
        )
    kinds: list[q.FunctionClass] = []
    for kind in given:
        if isinstance(kind, str):
            check_choice(kind, "functions", (*_OTHERS, *_STRONGLY_CONVEX))
            kind = _OTHERS[kind] if kind in _OTHERS else _STRONGLY_CONVEX[kind](mu)
        check_kind(kind, "functions", q.FunctionClass)
        kinds.append(kind)  # type: ignore[arg-type]
    if any(isinstance(kind, classes.Quasiconvex) for kind in kinds[1:]):
        raise q.InputError("a sum with a quasiconvex term is not quasiconvex")
    return kinds


def _pose(
    first: q.FunctionClass,
    count: int,
    has_set: bool,
    terms: Terms,
    x0: Array,
    solution: Array,
    optimum: float,
) -> Any:
    """The problem that the user's function is given. Its set or penalty is the last term."""
    is_traced = isinstance(solution, Symbolic)
    region = terms[-1] if has_set else q.Box()
    parts: dict[str, Any] = {
        "feasible_set": Penalty(region) if isinstance(region, Term) else region,
        "x0": x0,
        "optimum": 0.0,
        "solutions": OnePoint(solution) if is_traced else solution,
    }
    problem: Any
    L, mu = _as_used(first.L), _as_used(first.mu)
    is_lipschitz = isinstance(first, classes.Convex) and first.lipschitz is not None
    is_one_function = count == 1 or (count == 2 and len(terms) == 2 and has_set)
    if is_one_function and (is_lipschitz or isinstance(first, classes.Quasiconvex)):
        kind = q.KnownProblem if count == 1 else _KnownWithTerms
        problem = kind(**parts, oracle=terms[0], modulus=_as_used(getattr(first, "lipschitz", 1.0)))  # type: ignore[arg-type]
    elif is_one_function and isinstance(first, _SMOOTH):
        parts |= {"oracle": terms[0], "smoothness": L, "is_convex": first.is_convex}
        smooth = q.SmoothProblem if count == 1 else _SmoothWithTerms
        problem = smooth(**parts, strong_convexity=mu if first.is_convex else 0.0)
    else:
        parts |= {"smoothness": L, "strong_convexity": mu}
        problem = q.CompositeProblem(terms=tuple(terms), **parts)
    return with_items(problem, {"optimum": optimum}) if is_traced else problem


def _as_used(constant: Any) -> Any:
    """The problem of a counterexample has the values of the parameters in their place."""
    is_formula = isinstance(constant, SymbolicNumber)
    return (constant._checked(-math.inf, math.inf, "()")) if is_formula else constant


class _WithTerms:
    """For a list of one function and a set."""

    oracle: q.Oracle
    feasible_set: q.Projector

    @property
    def terms(self) -> tuple[q.Oracle, q.Projector]:
        return self.oracle, self.feasible_set


class _KnownWithTerms(q.KnownProblem, _WithTerms):
    pass


class _SmoothWithTerms(q.SmoothProblem, _WithTerms):
    pass


@frozen(eq=False)
class OnePoint(q.Projector):
    """The set of solutions of a traced problem."""

    point: Array

    @override
    def project(self, x: Array) -> Array:
        return self.point.copy()
