"""The frozen records that a method yields and that rules read."""

from attrs import field, frozen

from quasiopt.framework.arrays import Array, locked


@frozen(eq=False)
class State:
    """One iterate. A method with more to remember subclasses this.

    Attributes:
        k: The iteration number, from 0.
        x: The iterate, read-only.
        value: The objective at `x`.
    """

    k: int
    x: Array = field(converter=locked)
    value: float


@frozen(eq=False)
class Context(State):
    """What a step rule or an extrapolation rule sees at iteration `k`.

    Attributes:
        direction: The unit quasi-subgradient at `x`; a step goes against it.
        previous: The iterate before `x`, and `x` itself at `k = 0`.
    """

    direction: Array
    previous: Array
