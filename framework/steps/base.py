"""The step rule: how far to move."""

from abc import ABC, abstractmethod
from typing import Any

from typing_extensions import override

from quasiopt.framework.component import Rule
from quasiopt.framework.context import Context
from quasiopt.framework.declarations import declares_memory, remembered
from quasiopt.framework.steps.rollback import ask_in_run
from quasiopt.framework.utils.arrays import Step
from quasiopt.framework.utils.errors import InputError
from quasiopt.framework.utils.hooks import add_hook


class StepRule(Rule, ABC):
    """Gives the step size v_k, which multiplies `context.heading`. Subclass it and write `size`.

    A rule may keep a memory on `self`: each run works on its own copy, and a step that is tried
    and dropped leaves no trace in it. Name those attributes in `remembers`, or else all are copied.
    To let theorems apply, also declare `limit` and `summable`, as class attributes or properties.

    Examples:
        >>> class Half(q.StepRule):
        ...     def size(self, context):
        ...         return 0.5
        >>> bowl = q.FunctionOracle(lambda x: x @ x / 2, lambda x: x)
        >>> q.ProximalGradient(bowl, step=Half()).run([8.0], stop=q.MaxIterations(3)).x
        array([1.])
    """

    @override
    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not declares_memory(cls) or remembered(cls):
            add_hook(cls, "size", ask_in_run)

    @abstractmethod
    def size(self, context: Context) -> Step:
        """The step size, finite and not negative; or an array with one for each coordinate."""

    @property
    def limit(self) -> float | None:
        """The limit of v_k, or None if it is not known."""
        return None

    @property
    def summable(self) -> bool | None:
        """Whether Σ v_k is finite, or None if that is not known."""
        return None

    def finished(self, context: Context) -> bool:
        """Whether a step of zero means that the run has reached its goal."""
        return False


def refuse_samples(rule: Rule, context: Context, what: str) -> None:
    """For a rule that compares the oracle's answers at two points. Once a run is enough."""
    if context.probe is not None and context.probe.oracle.is_sampled:
        raise InputError(
            f"{type(rule).__name__} compares {what} at two points, which means nothing if each "
            "comes from another mini-batch: use AdaGradStep or a schedule such as PowerStep"
        )
