"""Rules that switch another rule's momentum off when it does harm."""

import numpy as np
from attrs import field, frozen
from typing_extensions import override

from quasiopt.framework.context import Context
from quasiopt.framework.extrapolation.base import ExtrapolationRule
from quasiopt.framework.potentials.base import PotentialFunction
from quasiopt.framework.potentials.simple import ObjectiveValue
from quasiopt.framework.result import Halt
from quasiopt.framework.steps.rollback import copy_of_rule
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.validators import instance


@frozen
class Restart(ExtrapolationRule):
    """Start `rule` afresh whenever the last move points uphill: ⟨g_k, x_k − x_{k−1}⟩ > 0.

    That step gets no momentum, and the rule's count and memory begin again. Restarts may recur
    for ever, so the result is not known to be summable even if `rule` is.
    """

    rule: ExtrapolationRule = field(validator=instance(ExtrapolationRule))
    _since: list[tuple[int, ExtrapolationRule]] = field(
        init=False, factory=list, repr=False, eq=False
    )
    remembers = ("_since",)

    @override
    def weight(self, context: Context) -> float:
        uphill = np.vdot(context.direction, context.x - context.previous) > 0
        if uphill or not self._since:
            self._since[:] = [(context.k, copy_of_rule(self.rule))]
        began, rule = self._since[0]
        weight = rule.weight(context.counted_from(began))
        return 0.0 if uphill else weight

    @property
    @override
    def ceiling(self) -> float | None:
        return self.rule.ceiling


@frozen
class Safeguard(ExtrapolationRule):
    """The weight of `rule`, unless `potential` would rise with it; then 0.

    The method's step is tried with the momentum first, so a refusal costs a second step.
    """

    rule: ExtrapolationRule = field(validator=instance(ExtrapolationRule))
    potential: PotentialFunction = field(validator=instance(PotentialFunction))
    remembers = ("potential",)  # a user's potential may keep something, and need not say so

    @override
    def weight(self, context: Context) -> float:
        is_sampled = not context.k and context.probe is not None and context.probe.oracle.is_sampled
        if is_sampled and isinstance(self.potential, ObjectiveValue):
            raise InputError(
                "Safeguard compares ObjectiveValue at two points, which means nothing if each "
                "comes from another mini-batch: give it a potential that reads the whole data"
            )
        if not (weight := context.ask_weight(self.rule)):
            return 0.0
        try:
            now, ahead = context.outlook(weight)
        except Halt:  # the momentum leads out of the objective's domain
            return 0.0
        falls = ahead is now or self.potential.value(ahead) <= self.potential.value(now)
        return weight if falls else 0.0

    @property
    @override
    def limit(self) -> float | None:
        return 0.0 if self.rule.limit == 0 else None

    @property
    @override
    def summable(self) -> bool | None:
        return self.rule.summable or None

    @property
    @override
    def ceiling(self) -> float | None:
        return self.rule.ceiling
