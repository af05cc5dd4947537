"""The functions and sets that a traced method is given, made of the calls that each answers."""

from collections.abc import Callable
from typing import Any

from quasiopt.framework.theory.classes.functions import UnitDirections
from quasiopt.framework.theory.classes.interpolants import Term
from quasiopt.framework.theory.classes.maps import Blocks, LinearMap
from quasiopt.framework.theory.classes.relative import ConvexKernel
from quasiopt.framework.theory.tracing.calls.base import Source
from quasiopt.framework.theory.tracing.calls.block import traced_blocks
from quasiopt.framework.theory.tracing.calls.direction import AnswersDirection
from quasiopt.framework.theory.tracing.calls.domain import AnswersDomain
from quasiopt.framework.theory.tracing.calls.gradient import AnswersGradient
from quasiopt.framework.theory.tracing.calls.linear import AnswersLinearMinimiser
from quasiopt.framework.theory.tracing.calls.mirror import TracedKernel
from quasiopt.framework.theory.tracing.calls.product import AnswersProxThrough, TracedMap
from quasiopt.framework.theory.tracing.calls.prox import AnswersProjection, AnswersProx
from quasiopt.framework.theory.tracing.calls.search import AnswersSearch
from quasiopt.framework.theory.tracing.setting import Setting, Terms


class TracedFunction(
    AnswersGradient, AnswersProx, AnswersDomain, AnswersSearch, AnswersProxThrough, Term
):
    offers = ("prox", "penalty")


class TracedSet(AnswersProjection, AnswersLinearMinimiser):
    offers = ()


_BY_CLASS: dict[type, Callable[..., Any]] = {
    UnitDirections: AnswersDirection,
    LinearMap: TracedMap,
    Blocks: traced_blocks,
    ConvexKernel: TracedKernel,
}


def traced_terms(source: Source, setting: Setting, set_kind: type[TracedSet] = TracedSet) -> Terms:
    def traced(term: int) -> Any:
        usual = set_kind if setting.is_set(term) else TracedFunction
        return _BY_CLASS.get(type(setting.classes[term]), usual)(source, setting, term)

    return list(map(traced, range(len(setting.classes))))
