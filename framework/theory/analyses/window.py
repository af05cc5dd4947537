"""Some steps of a recurrence from any memory, as named vectors, with what holds between them."""

from typing import Any

import numpy as np

from quasiopt.framework.theory.analyses.recurrence import Question, Recurrence
from quasiopt.framework.theory.programs.naming import SOLUTION, letter_of
from quasiopt.framework.theory.programs.program import (
    AffineCondition,
    Condition,
    Sample,
    pair_conditions,
    solution_conditions,
)
from quasiopt.framework.theory.symbols.algebra import Expression, Vector, rounded, total
from quasiopt.framework.theory.tracing.setting import Setting
from quasiopt.framework.utils.arrays import Array


class Window:
    """`steps` steps, in symbols whose names end in `mark`.

    For a sum, each vector has a *centred* row, in which it is measured from its value at the fixed
    point. That amounts to subtracting from each term its tangent at x*. The inequalities that are
    kept do not change under that, so weights can be sought in those rows, with fewer vectors.

    Attributes:
        basis: The names of the free vectors, apart from the gradients at x*.
        rows: The centred row of each named vector.
        offsets: What each has more, as coefficients of `at_solution`.
        at_solution: The names of the gradients at x*, of all terms but the last.
        samples: Those of each term. The first is x*.
        memories: The names of ξ at each step.
    """

    def __init__(
        self,
        setting: Setting,
        recurrence: Recurrence,
        steps: int,
        measure: str | None,
        mark: str = "",
        *,
        lookahead: int = 1,
        is_relative: bool = False,
    ) -> None:
        """A potential holds the gradients and values of `lookahead` steps.

        If it `is_relative`, the window has only what does not depend on where x* lies.
        """
        self._lookahead = lookahead
        self._setting, self._recurrence, self._mark = setting, recurrence, mark
        self._is_relative, terms, count = (
            is_relative,
            len(setting.classes),
            len(recurrence.following),
        )
        most = count + steps * (len(recurrence.asked) + terms)
        self._unit = np.eye(most, dtype=object if recurrence.is_exact else float)
        self._gradients = np.vstack([np.eye(terms - 1, dtype=int), -np.ones(terms - 1, int)])
        self._fixed = recurrence.fixed_point(terms).T.reshape(count, terms - 1)
        memory = recurrence.attributes or ("x", *(f"m{i}" for i in range(1, count)))
        self.basis = [name + mark for name in memory]
        self.rows: dict[str, Any] = {}
        self.offsets: dict[str, Any] = {}
        self._points, self._unknown = [self._name(SOLUTION, 0 * self._unit[0])], set[str]()
        self.samples = [[self._sample(t, SOLUTION, self.rows[SOLUTION])] for t in range(terms)]
        self.at_solution = [own[0].g or "" for own in self.samples[:-1]]
        self.memories: list[list[str]] = []
        self._of_step: list[list[tuple[int, Sample]]] = []
        self._at_x: list[list[tuple[int, Sample]]] = []

        rows = self._unit[:count]
        for k in range(steps):
            names = [name + "⁺" * k + mark for name in memory]
            self.memories.append(list(map(self._name, names, rows, self._fixed)))
            self._of_step.append([])
            rows = recurrence.step(rows, self._answer)
        self.last_memory = rows
        for k in range(steps - lookahead + 1) if measure in ("value", "gradient") else ():
            is_gradient = measure == "gradient"
            self._at_x.append([(t, self._at_iterate(t, k, is_gradient)) for t in range(terms)])
        self.rows = {name: row[: len(self.basis)] for name, row in self.rows.items()}
        if not recurrence.is_exact:
            # Rounded here, the theorem's vectors still move exactly with the gradients at x*.
            for table in (self.rows, self.offsets):
                for name, row in table.items():
                    table[name] = np.array([rounded(float(c)) for c in row], object)

    def _name(self, name: str, row: Any, offset: Any = None) -> str:
        self.rows[name] = row
        self.offsets[name] = 0 * self._gradients[0] if offset is None else offset
        return name

    def _point(self, row: Any) -> str:
        for name in self._points:
            if np.allclose(self.rows[name].astype(float), row.astype(float), rtol=0, atol=1e-13):
                return name
        name = f"y{len(self._points)}{self._mark}"
        while name in self.basis:  # an attribute of the state has that name
            name = f"y{name}"
        self._points.append(self._name(name, row))
        return name

    def _sample(self, term: int, x: str, gradient: Any) -> Sample:
        kind, letter = self._setting.classes[term], letter_of(self._setting.classes, term)
        sign = "" if kind.is_operator else "∇" if kind.is_single_valued else "∂"
        g, value = f"{sign}{letter}({x})", None if kind.is_operator else f"{letter}({x})"
        while g in self.rows:
            g += "′"
        is_zero = x == SOLUTION and len(self._setting.classes) == 1
        return Sample(x, None if is_zero else self._name(g, gradient, self._gradients[term]), value)

    def _new_sample(self, term: int, point: Any) -> Sample:
        sample = self._sample(term, self._point(point), self._unit[len(self.basis)])
        self.samples[term].append(sample)
        self.basis.append(sample.g or "")
        return sample

    def _answer(self, question: Question, given: Any) -> Any:
        gradient = self._unit[len(self.basis)]
        sample = self._new_sample(question.term, given - question.step * gradient)
        self._of_step[-1].append((question.term, sample))
        return gradient

    def _at_iterate(self, term: int, k: int, needs_gradient: bool) -> Sample:
        x = self._point(row := self.rows[self.memories[k][0]])
        if known := [one for one in self.samples[term] if one.x == x]:
            return known[0]
        if needs_gradient or self._setting.classes[term].is_single_valued:
            return self._new_sample(term, row)
        # Only its value is used. A subgradient would be arbitrary.
        self.samples[term].append(sample := self._sample(term, x, 0 * row))
        self._unknown.add(sample.g or "")
        return sample

    def centred(self, name: str) -> Vector:
        """The vector, less its value at the fixed point."""
        parts = (
            Vector.named(u) * c for u, c in zip(self.at_solution, self.offsets[name], strict=True)
        )
        return Vector.named(name) - sum(parts, Vector())

    def _excess(self, term: int, sample: Sample) -> Expression:
        """The term's value, less that of its tangent at x*."""
        value = Expression.named(sample.f) if sample.f else Expression()
        slope = self.samples[term][0].g
        return value - Vector.named(slope) @ Vector.named(sample.x) if slope else value

    def features(self, k: int) -> tuple[list[Vector], list[Expression]]:
        """The vectors and values of which the potential at step k is made."""
        x, *memory = (self.centred(name) for name in self.memories[k])
        if self._is_relative:
            memory = [
                one - x * c for one, c in zip(memory, self._recurrence.shifts[1:], strict=True)
            ]
        asked = [pair for own in self._of_step[k : k + self._lookahead] for pair in own]
        measured = [(t, s) for t, s in (self._at_x[k] if self._at_x else ()) if (t, s) not in asked]
        with_gradients = [
            sample for _, sample in asked + measured if not self._lacks_gradient(sample, k)
        ]
        vectors = [x] * (not self._is_relative) + memory
        vectors += [self.centred(sample.g or "") for sample in with_gradients]
        return vectors, [
            self._excess(term, sample) for term, sample in asked + measured if sample.f
        ]

    def _lacks_gradient(self, sample: Sample, k: int) -> bool:
        """Whether it is at x_k, for a term whose gradient is unknown at the first x."""
        if sample in (one for own in self._of_step[k : k + self._lookahead] for _, one in own):
            return False
        pairs = zip(self._at_x[0], self._at_x[k], strict=True)
        return any(now == sample and first.g in self._unknown for (_, first), (_, now) in pairs)

    def monomials(self, k: int) -> list[Expression]:
        """Those of the potential at step k: inner products in an upper triangle, then values."""
        vectors, values = self.features(k)
        return [
            vectors[i] @ vectors[j] for i, j in np.transpose(np.triu_indices(len(vectors)))
        ] + values

    def measured(self, measure: str) -> Expression:
        if measure == "distance":
            return Vector.named(self.memories[0][0]) ** 2
        if measure == "gradient":
            return sum((Vector.named(s.g or "") for _, s in self._at_x[0]), Vector()) ** 2
        return total(Expression.named(sample.f) for _, sample in self._at_x[0] if sample.f)

    def conditions(self) -> tuple[list[Condition], list[AffineCondition]]:
        kinds, conditions, affine = self._setting.classes, [], []
        for term, (kind, samples) in enumerate(zip(kinds, self.samples, strict=True)):
            letter = letter_of(kinds, term)
            pairs, combined = pair_conditions(kind, samples[self._is_relative :], letter)
            at_solution = solution_conditions(kind, samples, letter) if len(kinds) == 1 else []
            conditions += pairs + [
                c for c in at_solution if not (self._is_relative and _uses(c, "b.x"))
            ]
            affine += combined
        return [one for one in conditions if self._is_usable(one)], affine

    def _is_usable(self, condition: Condition) -> bool:
        """A bound such as ‖g‖ ≤ 1 cannot help a linear rate, and changes with the tangent."""
        source = condition.source
        assert source is not None
        is_unknown = [
            s.g in self._unknown and _uses(condition, f"{r}.g")
            for r, s in (("a", source.a), ("b", source.b))
        ]
        return not (any(is_unknown) or condition.template.slack.constant)

    def search_rows(self) -> tuple[list[str], dict[str, Array]]:
        """The basis and rows in which weights are sought. If it is relative, x is the origin."""
        rows = {name: row.astype(float) for name, row in self.rows.items()}
        if not self._is_relative:
            return self.basis, rows
        return self.basis[1:], {name: row[1:] for name, row in rows.items()}

    def true_rows(self) -> tuple[list[str], dict[str, Any]]:
        """In the basis of the theorem, whose vectors are those of the method."""
        shifts = np.array([self.offsets[name] for name in self.basis])
        return [*self.basis, *self.at_solution], {
            name: np.concatenate([row, self.offsets[name] - row @ shifts])
            for name, row in self.rows.items()
            if name not in self._unknown
        }


def _uses(condition: Condition, symbol: str) -> bool:
    return any(symbol in monomial for monomial in condition.template.slack.expand())
