"""The extrapolation rule: the weight α_k in x̂ = x_k + α_k·(x_k − x_{k−1})."""

from abc import ABC, abstractmethod

from quasiopt.framework.component import Rule
from quasiopt.framework.context import Context


class ExtrapolationRule(Rule, ABC):
    """Gives the extrapolation weight α_k. Subclass it and write `weight`.

    A rule may keep a memory on `self`: each run works on its own copy. Name those attributes in
    `remembers`, or else all are copied. To let theorems apply, also declare `limit`, `summable` and
    `ceiling`, as class attributes or properties.

    Attributes:
        looks_ahead: Whether the rule may call `context.outlook`. If it does not, False saves the
            method preparing for that.

    Examples:
        >>> class Quarter(q.ExtrapolationRule):
        ...     def weight(self, context):
        ...         return 0.25
        >>> bowl = q.FunctionOracle(lambda x: x @ x / 2, lambda x: x)
        >>> method = q.ProximalGradient(bowl, step=q.ConstantStep(0.5), extrapolation=Quarter())
        >>> method.run([8.0], stop=q.MaxIterations(2)).x
        array([1.5])
    """

    looks_ahead = True

    @abstractmethod
    def weight(self, context: Context) -> float:
        """The weight at this iterate: finite and not negative."""

    @property
    def limit(self) -> float | None:
        """The limit of α_k, or None if it is not known."""
        return 0.0 if self.summable else None

    @property
    def ceiling(self) -> float | None:
        """An upper bound on α_k, or None if none is known. The ADMM's theorems need one."""
        return None

    @property
    def summable(self) -> bool | None:
        """Whether Σ α_k is finite, or None if that is not known."""
        return None
