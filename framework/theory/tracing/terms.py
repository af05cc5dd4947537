"""The functions and sets that a traced method is given, made of the calls that each answers."""

from quasiopt.framework.theory.classes.functions import UnitDirections
from quasiopt.framework.theory.classes.interpolants import Term
from quasiopt.framework.theory.tracing.calls.base import Source
from quasiopt.framework.theory.tracing.calls.direction import AnswersDirection
from quasiopt.framework.theory.tracing.calls.domain import AnswersDomain
from quasiopt.framework.theory.tracing.calls.gradient import AnswersGradient
from quasiopt.framework.theory.tracing.calls.linear import AnswersLinearMinimiser
from quasiopt.framework.theory.tracing.calls.prox import AnswersProjection, AnswersProx
from quasiopt.framework.theory.tracing.setting import Setting, Terms


class TracedFunction(AnswersGradient, AnswersProx, AnswersDomain, Term):
    offers = ("prox", "penalty")


class TracedSet(AnswersProjection, AnswersLinearMinimiser):
    offers = ()


def traced_terms(source: Source, setting: Setting, set_kind: type[TracedSet] = TracedSet) -> Terms:
    def kind_of(term: int) -> type[TracedSet | TracedFunction | AnswersDirection]:
        if isinstance(setting.classes[term], UnitDirections):
            return AnswersDirection
        return set_kind if setting.is_set(term) else TracedFunction

    return [kind_of(term)(source, setting, term) for term in range(len(setting.classes))]
