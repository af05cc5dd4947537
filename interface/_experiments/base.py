"""What an experiment is made of."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from attrs import field, frozen

from quasiopt._io.report import Record


@frozen(eq=False)
class Setting:
    """`returns` is an array for the experiments that need a market."""

    published: bool
    seed: int
    returns: Any


@frozen(eq=False)
class Outcome:
    """One run's rows, and its curves as {(panel, label): (x, y)}."""

    rows: list[Record]
    curves: dict[tuple[str, str], tuple[Any, Any]] = field(factory=dict)


@frozen(eq=False)
class Experiment:
    """One published experiment.

    Attributes:
        finding: What was published, in one sentence.
        market: The (periods, assets) that it needs at the quick and at the published size.
    """

    title: str
    finding: str
    tasks: Callable[[Setting], Sequence[Any]]
    run: Callable[[Setting, Any], Outcome]
    axes: dict[str, Any]  # for Matplotlib's `Axes.set`
    style: str = "-"
    market: tuple[tuple[int, int], tuple[int, int]] | None = None

    def draw(self, figure: Any, outcomes: list[Outcome]) -> None:
        """One panel for each title, with one colour for each label throughout."""
        curves: dict[tuple[str, str], tuple[list[Any], list[Any]]] = {}
        for outcome in outcomes:
            for key, (x, y) in outcome.curves.items():
                across, up = curves.setdefault(key, ([], []))
                across += list(x)
                up += list(y)
        panels, labels = (list(dict.fromkeys(key[i] for key in curves)) for i in (0, 1))
        columns = 3 if len(panels) > 4 or len(panels) == 3 else max(1, min(len(panels), 2))
        rows = math.ceil(len(panels) / columns)
        figure.set_size_inches(4 * columns + 3, 3 * rows + 1.2)
        figure.suptitle(self.title)
        axes = {panel: figure.add_subplot(rows, columns, i) for i, panel in enumerate(panels, 1)}
        lines = {}
        for (panel, label), (x, y) in curves.items():
            (lines[label],) = axes[panel].plot(x, y, self.style, color=f"C{labels.index(label)}")
        for panel, ax in axes.items():
            ax.set(title=panel, **self.axes)
            ax.grid(alpha=0.25)
            if any(isinstance(x[0], str) for x, _ in curves.values() if x):
                for text in ax.get_xticklabels():
                    text.set(rotation=30, horizontalalignment="right")
        figure.legend(lines.values(), lines.keys(), loc="outside right center")
