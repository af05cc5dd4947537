"""Numbers, vectors and relations as formulas."""

from collections.abc import Iterable
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

from quasiopt.framework.theory.symbols.algebra import Expression, Number, Relation, Vector, rational
from quasiopt.framework.theory.symbols.ratio import (
    Ratio,
    polynomial_text,
    ratio_text,
    signed_text,
    simplest,
)

ROUNDED = "≈"  # marks a number that is shown with fewer digits than the proof has
_SHOWN_DIGITS = 6
_SHOWN_DENOMINATOR = 10_000


def fraction_text(number: Fraction) -> str:
    """As "-1/8". Python's own `str` refuses an integer of over 4300 digits."""
    numerator, denominator = (f"{Decimal(n):f}" for n in number.as_integer_ratio())
    return numerator if denominator == "1" else f"{numerator}/{denominator}"


def exact_text(number: Number) -> str:
    """A decimal if that is exact and no longer than the fraction, and otherwise the fraction."""
    exact = simplest(rational(number))
    if isinstance(exact, Ratio):
        return factor_text(exact)
    fraction = fraction_text(exact)
    with localcontext(prec=len(fraction)):
        decimal = Decimal(exact.numerator) / exact.denominator
    text = f"{decimal:f}"
    return text if Fraction(decimal) == exact and len(text) <= len(fraction) + 1 else fraction


def number_text(number: Fraction, *, exact: bool = False) -> str:
    """Unless it must be `exact`, a long number is shown to six digits, and marked so."""
    if isinstance(number := simplest(number), Ratio):
        return ratio_text(number)
    fraction, decimal = fraction_text(number), f"{float(number):.{_SHOWN_DIGITS}g}"
    is_short = number.denominator <= _SHOWN_DENOMINATOR and len(fraction) <= 2 * _SHOWN_DIGITS
    if Fraction(decimal) == number:
        return fraction if is_short and len(fraction) <= len(decimal) else decimal
    if is_short:
        return fraction
    return exact_text(number) if exact else ROUNDED + decimal


def factor_text(ratio: Ratio) -> str:
    """So that a product or a hyphen may follow it."""
    is_negative, size = signed_text(ratio)
    return "−" * is_negative + size


def _sign_and_size(number: Any, exact: bool = False) -> tuple[bool, str]:
    if isinstance(number := simplest(number), Ratio):
        return signed_text(number)
    return number < 0, number_text(abs(number), exact=exact)


def condition_texts(conditions: Iterable[tuple[Ratio, str]]) -> list[str]:
    """For polynomials with their signs, such as "≥". Two limits of a variable share one line."""
    lower, upper, others = dict[str, str](), dict[str, str](), []
    for polynomial, sign in conditions:
        terms, less = polynomial.terms(), {"≥": "≤", ">": "<", "=": "="}[sign]
        above = polynomial_text({m: c for m, c in terms.items() if c > 0})
        below = polynomial_text({m: -c for m, c in terms.items() if c < 0})
        name = polynomial.used[0].name
        if sign != "=" and above == name and len(polynomial.used) == 1 and name not in below:
            others += [lower[name] + name] if name in lower else []
            lower[name] = f"{below} {less} "
        elif sign != "=" and below == name and len(polynomial.used) == 1 and name not in above:
            others += [name + upper[name]] if name in upper else []
            upper[name] = f" {less} {above}"
        else:
            others.append(f"{below} {less} {above}")
    names = sorted({*lower, *upper})
    return [lower.get(name, "") + name + upper.get(name, "") for name in names] + others


def sum_text(terms: Iterable[tuple[Fraction, str]], *, exact: bool = False) -> str:
    text = ""
    for factor, symbol in terms:
        is_negative, size = _sign_and_size(factor, exact)
        term = size if not symbol else symbol if size == "1" else f"{size}·{symbol}"
        sign = "−" if is_negative else "+"
        text += f" {sign} {term}" if text else sign.strip("+") + term
    return text or "0"


def vector_text(vector: Vector, *, exact: bool = False) -> str:
    return sum_text(((factor, name) for name, factor in vector.terms.items()), exact=exact)


def expression_text(expression: Expression, *, exact: bool = False) -> str:
    terms = [(factor, name) for name, factor in expression.numbers.items()]
    for factor, u, v in expression.products:
        if u.terms == v.terms:
            is_negative = all(_sign_and_size(c)[0] for c in u.terms.values())
            terms.append((factor, f"‖{vector_text(-u if is_negative else u, exact=exact)}‖²"))
        else:
            sides = ", ".join(vector_text(side, exact=exact) for side in (u, v))
            terms.append((factor, f"⟨{sides}⟩"))
    return sum_text(terms + [(expression.constant, "")] * bool(expression.constant), exact=exact)


def relation_text(relation: Relation, *, exact: bool = False) -> str:
    larger, smaller = (expression_text(e, exact=exact) for e in (relation.larger, relation.smaller))
    if relation.is_equation:
        return f"{larger} = {smaller}"
    is_constant = not (relation.larger.products or relation.larger.numbers)
    return f"{smaller} ≤ {larger}" if is_constant else f"{larger} ≥ {smaller}"
