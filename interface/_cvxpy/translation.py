"""CVXPY's expressions and constraints as sums over a graph. Entries are in C order."""

import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from quasiopt._cvxpy.atoms import REARRANGEMENTS, AtomFunction, domain_of, name_of, quoted, value_of
from quasiopt._cvxpy.variables import Layout
from quasiopt.framework.utils.arrays import Indices, is_sparse
from quasiopt.framework.utils.errors import InputError
from quasiopt.problems.factorable import algebra
from quasiopt.problems.factorable.graph import Graph, Kind
from quasiopt.problems.factorable.program import Rows
from quasiopt.problems.factorable.sums import Sums
from quasiopt.problems.quadratic.limits import MOST_TERMS

Shape = tuple[int, ...]

_LONG_SUM = 100  # entries, from which the n²/2 terms of a cumulative sum cost more than naming some


class Translator:
    """Translates the parts of one problem, with today's values of its parameters.

    Attributes:
        obstacles: The expressions that cannot be made quadratic, innermost first.
        domains: The constraints that keep the atoms met so far defined.
    """

    def __init__(self, layout: Layout, may_name_sums: bool = False) -> None:
        """With `may_name_sums`, a long cumulative sum gets variables that keep it sparse."""
        self._may_name_sums = may_name_sums
        self.layout, self.graph = layout, Graph(layout.size)
        self.obstacles: list[Any] = []
        self.domains: list[Any] = []
        self._known: dict[int, tuple[Any, Sums]] = {}  # holding an expression keeps its id its own
        self._labels = np.zeros(0)
        self._rules: dict[str, Callable[[Any], Sums | None]] = {
            **dict.fromkeys(REARRANGEMENTS, self._rearranged),
            "variable": lambda variable: layout.sums[variable.id],
            "addexpression": lambda e: Sums.added([self._spread(a, e.shape) for a in e.args]),
            "negexpression": lambda e: -self.sums(e.args[0]),
            "real": lambda e: self.sums(e.args[0]).real,
            "imag": lambda e: self.sums(e.args[0]).imag,
            "conj": lambda e: self.sums(e.args[0]).conjugate,
            "sum": lambda e: self.sums(e.args[0]).summed(_owners(e), e.size),
            "cumsum": self._cumulative_sum,
            "multiply": self._multiply,
            "mulexpression": self._matmul,
            "divexpression": self._divide,
            "quadform": self._quad_form,
            "quad_over_lin": self._quad_over_lin,
            "power": self._power,
            "abs": lambda e: self._moduli(e.args[0]),
            "norm1": lambda e: self._moduli(e.args[0]).summed(_owners(e), e.size),
            "norm_inf": lambda e: self._largest(e, self._moduli(e.args[0])),
            "pnorm": lambda e: self._norm(e, e.args[0], _owners(e)) if e.p == 2 else None,
            "max": lambda e: self._largest(e, self.sums(e.args[0])),
            "min": lambda e: -self._largest(e, -self.sums(e.args[0])),
            "maximum": lambda e: self._extreme(e, 1.0),
            "minimum": lambda e: self._extreme(e, -1.0),
        }

    def sums(self, expression: Any) -> Sums:
        if (known := self._known.get(id(expression))) is not None:
            return known[1]
        if expression.is_constant():
            sums = _constant(expression)
        elif (found := self._rules.get(name_of(expression), self._affine)(expression)) is None:
            sums = self._opaque(expression)
        else:
            sums = found
        self._known[id(expression)] = expression, sums
        return sums

    def rows(self, constraint: Any) -> Rows:
        name = name_of(constraint)
        if name in ("equality", "zero"):
            sums = self.sums(constraint.expr)
            return Rows.zero(Sums.stacked([sums.real, sums.imag]) if sums.is_complex else sums)
        if name in ("inequality", "nonpos", "nonneg"):
            sums = self.sums(constraint.expr).real
            return Rows.at_most_zero(-sums if name == "nonneg" else sums)
        if name == "soc":
            level, vectors = constraint.args
            axis = constraint.axis if vectors.ndim > 1 else None
            return self.rows(cp.vec(cp.norm(vectors, 2, axis), "F") <= cp.vec(level, "F"))
        if name == "psd" and not constraint.expr.is_complex():
            matrix = constraint.expr
            rows = self.rows(cp.lambda_max(-(matrix + matrix.T) / 2) <= 0)
            self.obstacles[-1:] = [constraint]
            return rows
        raise InputError(f"solve cannot use the constraint {quoted(constraint)}")

    def _spread(self, expression: Any, shape: Shape) -> Sums:
        sums = self.sums(expression)
        return sums if sums.size == math.prod(shape) else sums[_broadcast(expression.shape, shape)]

    def _rearranged(self, atom: Any) -> Sums:
        ends = np.cumsum([0, *(argument.size for argument in atom.args)])
        sums = Sums.stacked([self.sums(argument) for argument in atom.args])
        if self._labels.size < sums.size:
            self._labels = np.arange(1.0, 1 + sums.size)  # 0 is left for what an atom fills in
        labels = [
            self._labels[start : start + argument.size].reshape(argument.shape)
            for start, argument in zip(ends, atom.args, strict=False)
        ]
        return sums[np.ravel(atom.numeric(labels)).astype(np.intp) - 1]

    def _cumulative_sum(self, atom: Any) -> Sums | None:
        places = np.arange(atom.size).reshape(atom.shape or 1)
        lines = np.moveaxis(places, atom.axis or 0, -1)  # a sum of all entries is already flat
        length = lines.shape[-1]
        if atom.is_complex() or not self._may_name_sums or length < _LONG_SUM:
            return self._affine(atom)
        order: Indices = lines.ravel()
        back: Indices = order.argsort()
        sums: Sums = self._prefix_sums(self.sums(atom.args[0])[order], length, atom)[back]
        return sums

    def _prefix_sums(self, entries: Sums, length: int, atom: Any) -> Sums:
        """Along lines of this length, which lie end to end.

        Each pair's sum gets a name, and so on upwards, so a prefix has only log n terms.
        """
        if length == 1:
            return entries
        places = np.arange(entries.size).reshape(-1, length)
        pairs = entries[places[:, :-1:2].ravel()] + entries[places[:, 1::2].ravel()]
        named = self.graph.add_each(Kind.MAXIMUM, pairs, source=atom)
        of_pairs = self._prefix_sums(named, length // 2, atom)
        line, place = np.divmod(places.ravel(), length)
        last_pair = np.where(place > 0, line * (length // 2) + (place - 1) // 2, -1)
        sums: Sums = of_pairs[last_pair] + entries * (1.0 - place % 2)  # the index −1 selects zero
        return sums

    def _affine(self, atom: Any) -> Sums | None:
        """Any other affine atom is its gradient. A complex constant is taken in its two parts."""
        if not isinstance(atom, cp.atoms.affine.affine_atom.AffAtom) or not atom.is_atom_affine():
            return None
        if name_of(atom).endswith("_wrap"):
            return self.sums(atom.args[0])
        operands, varying = self._operands(atom)
        is_complex, origin = any(map(np.iscomplexobj, operands)), np.zeros(varying.size)
        parts = []
        for unit in (1, 1j) if is_complex else (1,):
            real = [None if value is None else (value / unit).real for value in operands]
            function = AtomFunction(atom, real)
            if not is_sparse(slopes := function.jacobian(origin)):
                return None
            parts.append((varying.mapped(slopes) + Sums.constant(function.values(origin))) * unit)
        return Sums.added(parts)

    def _operands(self, atom: Any) -> tuple[list[Any], Sums]:
        operands = [value_of(part) if part.is_constant() else None for part in atom.args]
        varying = [self.sums(part) for part in atom.args if not part.is_constant()]
        return operands, Sums.stacked(varying)

    def _opaque(self, atom: Any) -> Sums:
        if not isinstance(atom, cp.atoms.atom.Atom) or any(a.is_complex() for a in atom.args):
            raise InputError(f"solve cannot use {quoted(atom)}")
        operands, varying = self._operands(atom)
        self.obstacles.append(atom)
        self.domains += domain_of(atom)
        owners, function = np.zeros(varying.size, np.intp), AtomFunction(atom, operands)
        return self.graph.add(Kind.OTHER, varying, owners, atom.size, atom, function=function)

    def _product(self, atom: Any, left: Sums, right: Sums) -> Sums:
        factors, graph = (left, right), self.graph
        if all(part.terms.any() for part in factors) and any(
            graph.are_quadratic(part.terms).any() for part in factors
        ):
            if _are_equal(left, right.conjugate):
                return algebra.squared_modulus(graph, left, atom)
            self.obstacles.append(atom)
        return algebra.product(graph, left, right, atom)

    def _multiply(self, atom: Any) -> Sums:
        return self._product(atom, *(self._spread(part, atom.shape) for part in atom.args))

    def _matmul(self, atom: Any) -> Sums:
        from scipy.sparse import csr_array, eye_array, kron

        left, right = atom.args
        if not left.shape or not right.shape:
            return self._multiply(atom)
        # A vector is a row on the left, and a column on the right.
        *stack_a, m, k = (1, *left.shape) if left.ndim == 1 else left.shape
        *stack_b, _, n = (*right.shape, 1) if right.ndim == 1 else right.shape
        if not (stack_a or stack_b) and atom.size > 1:
            if left.is_constant():
                matrix = csr_array(value_of(left).reshape(m, k))
                return self.sums(right).mapped(kron(matrix, eye_array(n)) if n > 1 else matrix)
            if right.is_constant():
                matrix = csr_array(value_of(right).reshape(k, n)).T
                return self.sums(left).mapped(kron(eye_array(m), matrix) if m > 1 else matrix)
        if atom.size * k > MOST_TERMS:
            raise InputError(f"{quoted(atom)} is too large: it has {atom.size * k:,} products")
        stack = np.broadcast_shapes(tuple(stack_a), tuple(stack_b))
        every = (*stack, m, k, n)
        factors = (
            self.sums(left)[_broadcast((*stack_a, m, k, 1), every)],
            self.sums(right)[_broadcast((*stack_b, 1, k, n), every)],
        )
        return self._product(atom, *factors).summed(_broadcast((*stack, m, 1, n), every), atom.size)

    def _divide(self, atom: Any) -> Sums:
        top, bottom = (self._spread(part, atom.shape) for part in atom.args)
        if not bottom.terms.any():
            if not bottom.constants.all():
                raise InputError(f"{quoted(atom)} divides by zero")
            return top * (1 / bottom.constants)
        if top.is_complex or bottom.is_complex:
            raise InputError(f"solve cannot use the complex ratio {quoted(atom)}")
        return self._ratio(atom, top, bottom)

    def _ratio(self, atom: Any, top: Sums, bottom: Sums) -> Sums:
        if not (self.graph.are_linear(top) & self.graph.are_linear(bottom)).all():
            self.obstacles.append(atom)
        return self.graph.add_each(Kind.RATIO, top, bottom, source=atom)

    def _quad_form(self, atom: Any) -> Sums | None:
        from scipy.sparse import csr_array

        vector, matrix = atom.args
        if not matrix.is_constant() or vector.size != matrix.shape[0]:
            return None
        x = self.sums(vector)
        products = self._product(atom, x.conjugate, x.mapped(csr_array(value_of(matrix))))
        return products.real.summed(np.zeros(x.size, np.intp), 1)

    def _quad_over_lin(self, atom: Any) -> Sums | None:
        if not atom.args[1].is_constant():
            return None
        if not (divisor := float(value_of(atom.args[1]).item())) > 0:
            raise InputError(f"{quoted(atom)} divides by a number that is not positive")
        return self._squares(atom.args[0]).summed(_owners(atom), atom.size) * (1 / divisor)

    def _power(self, atom: Any) -> Sums | None:
        base, exponent = atom.args[0], float(value_of(atom.p))
        if exponent in (0, 1):
            return self.sums(base) if exponent else Sums.constant(np.ones(atom.size))
        if exponent == 2:
            return self._squares(base)
        if exponent == 4:
            return algebra.squared_modulus(self.graph, self._squares(base), atom, is_rising=True)
        if exponent == -1:
            self.domains += domain_of(atom)
            return self._ratio(atom, Sums.constant(np.ones(atom.size)), self.sums(base))
        if exponent == 0.5:
            return self._root(atom, self.sums(base))
        return None

    def _root(self, atom: Any, radicand: Sums) -> Sums | None:
        """The root of a sum of squares is a norm."""
        is_square = (self.graph.kinds(radicand.terms) == Kind.SQUARE) | (radicand.terms == 0)
        if not (is_square & (radicand.weights > 0)).all() or not radicand.count(is_square).all():
            return None
        squares = np.flatnonzero(radicand.terms)
        ones, bases = (
            Sums.constant(np.ones(is_square.size)),
            self.graph.arguments(radicand.terms[squares]),
        )
        components = algebra.replaced(ones, squares, bases.sums) * np.sqrt(radicand.weights)
        return algebra.norm(self.graph, components, radicand.entries, atom.size, atom, False)

    def _squares(self, base: Any) -> Sums:
        """The squared modulus of each entry, with no root taken on the way."""
        name = "" if base.is_constant() else name_of(base)
        if name == "abs":
            return self._squares(base.args[0])
        if (name == "pnorm" and base.p == 2) or (
            name == "norm1" and base.args[0].size == base.size
        ):
            return self._squares(base.args[0]).summed(_owners(base), base.size)
        return algebra.squared_modulus(self.graph, self.sums(base), base, base.is_nonneg())

    def _norm(self, atom: Any, vector: Any, owners: Indices) -> Sums:
        return algebra.norm(
            self.graph, self.sums(vector), owners, atom.size, atom, vector.is_nonneg()
        )

    def _moduli(self, vector: Any) -> Sums:
        return self._norm(vector, vector, np.arange(vector.size))

    def _largest(self, atom: Any, pieces: Sums) -> Sums:
        return self.graph.add(Kind.MAXIMUM, pieces, _owners(atom), atom.size, atom)

    def _extreme(self, atom: Any, sign: float) -> Sums:
        pieces = (self._spread(part, atom.shape) * sign for part in atom.args)
        return self.graph.add_each(Kind.MAXIMUM, *pieces, source=atom) * sign


def _constant(expression: Any) -> Sums:
    if not expression.size:
        return Sums.constant([])
    if not is_sparse(value := value_of(expression)):
        return Sums.constant(value)
    entries = value.tocoo()
    places = entries.row.astype(np.intp) * value.shape[1] + entries.col
    return Sums.collected(expression.size, places, np.zeros_like(places), entries.data * 1.0)


def _broadcast(shape: Shape, target: Shape) -> Indices:
    """The entry of an array of this shape that each entry of the target repeats."""
    return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), target).ravel()


def _owners(reduction: Any) -> Indices:
    """The entry of the result that each entry of the argument goes to."""
    shape, axis = reduction.args[0].shape, getattr(reduction, "axis", None)
    if axis is None or not shape:
        return np.zeros(math.prod(shape), np.intp)
    reduced = np.mod(axis, len(shape))
    return _broadcast(tuple(1 if np.isin(k, reduced) else n for k, n in enumerate(shape)), shape)


def _are_equal(a: Sums, b: Sums) -> bool:
    return not (a - b).terms.size
