"""Products with a linear operator and its adjoint, and the ADMM's step through that operator."""

from typing import Any, ClassVar, Self

from attrs import frozen
from typing_extensions import override

from quasiopt.framework.oracles.base import Oracle
from quasiopt.framework.theory.classes.maps import ADJOINT, LinearMap
from quasiopt.framework.theory.symbols.combinations import IMAGE, SOLUTION, ZERO, Combination
from quasiopt.framework.theory.symbols.span import Span
from quasiopt.framework.theory.tracing.calls.base import Call, Record, Source, StandIn
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.utils.arrays import Array
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import check_number


@frozen(eq=False, kw_only=True)
class Product(Call):
    """The `image` is a new vector, unless linearity gives it from earlier products."""

    image: Combination
    takes_point: ClassVar[bool] = False
    returns_point: ClassVar[bool] = False

    @classmethod
    @override
    def answer(cls, record: Record, term: int, given: Combination, details: Any) -> Self:
        span = Span()
        for call in record.calls:
            if (call.term, call.part) == (term, details) and call.gradient is not None:
                span.add(call.point, [call.gradient])
        known = span.images(given)
        image = record.new_vector() if known is None else known[0]
        new = image if known is None else None
        return cls(term=term, given=given, point=given, gradient=new, image=image, part=details)


@frozen
class Multiple:
    """c·A, which Python forms first in `c * A @ x`."""

    factor: Any
    matrix: Any

    @property
    def T(self) -> "Multiple":
        return Multiple(self.factor, self.matrix.T)

    def __matmul__(self, vector: Array) -> Any:
        return self.factor * (self.matrix @ vector)

    dot = __matmul__


class HasMultiples:
    """Lets the stand-in for a matrix be multiplied by a number."""

    __array_ufunc__ = None  # so that a NumPy number leaves the product to `__rmul__`

    def __rmul__(self, factor: Any) -> Multiple:
        return Multiple(factor, self)

    __mul__ = __rmul__

    def __neg__(self) -> Multiple:
        return Multiple(-1, self)


class TracedMap(HasMultiples, StandIn):
    """What a method gets in the place of a matrix."""

    def __init__(self, source: Source, setting: Setting, term: int, part: str = "") -> None:
        super().__init__(source, setting, term)
        self._part = part

    @property
    def T(self) -> "TracedMap":
        return TracedMap(self._source, self._setting, self._term, "" if self._part else ADJOINT)

    def __matmul__(self, vector: Array) -> Array:
        """A point is taken to a point of the other space: A·x = A·(x − x*) + A·x*."""
        source = self._source
        weight = 0 if self._part else source.weight_of_solution(vector)
        offset = vector - weight * source.point(ZERO, SOLUTION)
        image = source.ask(Product, self._term, offset, details=self._part).image
        return source.vector(image) + weight * source.point(ZERO, IMAGE)  # type: ignore[no-any-return]

    dot = __matmul__

    @property
    def matrix(self) -> "TracedMap":
        return self

    @property
    def y0(self) -> Array:
        return self._source.vector(self._source.recorder.named["y0"])  # type: ignore[no-any-return]

    @property
    def dual_solution(self) -> Array:
        at_solution = self._source.recorder.solutions[self._setting.composed or 0]
        return self._source.vector(at_solution.gradient)  # type: ignore[no-any-return]


@frozen(eq=False, kw_only=True)
class ProxThrough(Call):
    """At the minimiser p of f(x) + ‖A·x − v‖²/(2·step), the gradient is Aᵀ·(v − A·p)/step."""

    is_numerical: ClassVar[bool] = True

    @classmethod
    @override
    def answer(cls, record: Record, term: int, given: Combination, details: Any) -> Self:
        v, step = details
        operator, point = record.setting.term_of(LinearMap), record.new_vector()
        image = record.ask(Product, operator, point, "").image
        gradient = record.ask(Product, operator, (v - image) * (1 / step), ADJOINT).image
        return cls(term=term, given=v, step=step, point=point, gradient=gradient)


class AnswersProxThrough(StandIn, Oracle):
    @override
    def prox_through(self, A: Any, v: Array, step: float) -> Array:
        if not isinstance(A, TracedMap) or A._part or self._term == self._setting.composed:
            raise InputError("prox_through needs `problem.operator`, and a function of x itself")
        check_number(step, "step", 0)
        source = self._source
        details = source.read(v, IMAGE), source.step_of(step)
        return self._point(source.ask(ProxThrough, self._term, source.point(ZERO), details=details))
