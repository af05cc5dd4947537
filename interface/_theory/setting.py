"""Reads the arguments that `worst_case`, `prove_descent` and `find_potential` share."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from attrs import frozen
from typing_extensions import override

import quasiopt as q
from quasiopt import function_classes as classes
from quasiopt._theory.structures import StructuredProblem
from quasiopt.framework.best import oracles_and_projectors
from quasiopt.framework.component import Rule
from quasiopt.framework.generator import GeneratorMethod
from quasiopt.framework.parts import replace_all
from quasiopt.framework.theory.classes.interpolants import Penalty, Term
from quasiopt.framework.theory.classes.maps import LinearMap
from quasiopt.framework.theory.tracing.setting import Errors, Setting, Terms
from quasiopt.framework.utils.arrays import Array, Symbolic, SymbolicNumber
from quasiopt.framework.utils.extras import needs_extra
from quasiopt.framework.utils.parts import with_items
from quasiopt.framework.utils.validators import check_choice, check_kind, check_number

Build = Callable[[Any], q.Method[Any]]
_Class = str | q.FunctionClass | classes.FiniteSum | classes.Composed
Functions = _Class | Sequence[_Class]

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
    terms, others = _read_classes(functions, strong_convexity)
    kinds = [term.kind for term in terms]
    *earlier, last = (isinstance(kind, classes.ConvexSet) for kind in kinds)
    ends_with_set = last and bool(earlier) and not any(earlier) and not (with_set or with_penalty)
    ends_with_set &= not terms[-1].is_composed
    if any(isinstance(kind, classes.ConvexKernel) for kind in others):
        if with_penalty:
            raise q.InputError(
                "a kernel has a set of its own: give a penalty as one of `functions`"
            )
        with_set = not ends_with_set
    added: list[q.FunctionClass] = [classes.ConvexSet()] * with_set
    added += [classes.Convex()] * with_penalty
    with needs_extra("worst-case"):
        import clarabel  # noqa: F401
    has_set = bool(added) or ends_with_set
    pose = partial(_pose, kinds[0], len(kinds), has_set)
    if others or any(term.n for term in terms):
        pose = partial(_pose_structured, terms, list(map(type, others)), has_set)
    return Setting(
        build=method,
        classes=(*kinds, *added, *others),
        pose=pose,
        errors=errors or Errors(),
        starts_inside=with_set or ends_with_set,
        weights={i: Fraction(1, term.n) for i, term in enumerate(terms) if term.n > 1},
        composed=next((i for i, term in enumerate(terms) if term.is_composed), None),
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


class _Summand(NamedTuple):
    kind: q.FunctionClass
    n: int = 0  # the number of terms of its finite sum, if it is in one
    is_composed: bool = False


def _read_classes(functions: Functions, mu: float) -> tuple[list[_Summand], list[q.FunctionClass]]:
    """The terms of the objective, and the classes of what a method may use besides."""
    check_number(mu, "strong_convexity", 0, 1, "[)")
    given = list(functions) if isinstance(functions, list | tuple) else [functions]
    inner = [
        one.kind if isinstance(one, classes.FiniteSum | classes.Composed) else one for one in given
    ]
    is_given = isinstance(mu, SymbolicNumber) or mu
    if is_given and not any(isinstance(kind, str) and kind in _STRONGLY_CONVEX for kind in inner):
        raise q.InputError(
            'strong_convexity needs functions="smooth" or "quadratic"; a class takes its own mu'
        )
    terms, others = list[_Summand](), list[q.FunctionClass]()
    for outer, kind in zip(given, (_read_class(one, mu) for one in inner), strict=True):
        if isinstance(outer, classes.FiniteSum | classes.Composed) and not kind._is_summand:
            raise q.InputError(f"{type(outer).__name__} takes a class of functions or operators")
        if isinstance(outer, classes.FiniteSum):
            terms += [_Summand(kind, outer.n)] * outer.n
        elif isinstance(outer, classes.Composed):
            if kind._companion or isinstance(kind, classes.Quasiconvex):
                raise q.InputError(f"Composed cannot take {type(kind).__name__}")
            terms.append(_Summand(kind, is_composed=True))
            others.append(LinearMap(outer.norm))
        elif kind._is_summand:
            terms.append(_Summand(kind))
        else:
            others.append(kind)
    if not terms:
        raise q.InputError("functions must not be empty")
    if any(isinstance(term.kind, classes.Quasiconvex) for term in terms[1:]):
        raise q.InputError("a sum with a quasiconvex term is not quasiconvex")
    for needed in dict.fromkeys(filter(None, (term.kind._companion for term in terms))):
        is_kernel = isinstance(needed, classes.ConvexKernel)
        if not any(one == needed or (is_kernel and type(one) is type(needed)) for one in others):
            others.append(needed)
    if len(set(map(type, others))) < len(others):
        raise q.InputError("functions may hold one Composed term, one kernel and one set of blocks")
    return terms, others


def _read_class(kind: Any, mu: float) -> q.FunctionClass:
    if isinstance(kind, str):
        check_choice(kind, "functions", (*_OTHERS, *_STRONGLY_CONVEX))
        kind = _OTHERS[kind] if kind in _OTHERS else _STRONGLY_CONVEX[kind](mu)
    check_kind(kind, "functions", q.FunctionClass)
    return kind  # type: ignore[no-any-return]


def _common_parts(region: Any, x0: Array, solution: Array) -> dict[str, Any]:
    return {
        "feasible_set": Penalty(region) if isinstance(region, Term) else region,
        "x0": x0,
        "optimum": 0.0,
        "solutions": OnePoint(solution) if isinstance(solution, Symbolic) else solution,
    }


def _pose_structured(
    summands: Sequence[_Summand],
    others: Sequence[type],
    has_set: bool,
    terms: Terms,
    x0: Array,
    solution: Array,
    optimum: float,
) -> StructuredProblem:
    """Its `terms` leave out an added set or penalty, so that a method can draw from them."""
    first, count = summands[0], len(terms) - len(others)
    problem = StructuredProblem(
        terms=tuple(terms[: len(summands)]),
        **_common_parts(terms[count - 1] if has_set else q.Box(), x0, solution),
        smoothness=_as_used(first.kind.L),
        strong_convexity=_as_used(first.kind.mu) if first.kind.is_convex else 0.0,
        averaged=first.n,
        others=dict(zip(others, terms[count:], strict=True)),
    )
    return with_items(problem, {"optimum": optimum}) if isinstance(solution, Symbolic) else problem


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
    parts = _common_parts(terms[-1] if has_set else q.Box(), x0, solution)
    problem: Any
    L, mu = _as_used(first.L), _as_used(first.mu)
    is_lipschitz = isinstance(first, classes.Convex) and first.lipschitz is not None
    is_one_function = count == 1 or (count == 2 and len(terms) == 2 and has_set)
    if is_one_function and (is_lipschitz or isinstance(first, classes.Quasiconvex)):
        kind = q.KnownProblem if count == 1 else _KnownWithTerms
        problem = kind(**parts, oracle=terms[0], modulus=_as_used(getattr(first, "lipschitz", 1.0)))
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
