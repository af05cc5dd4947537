"""Writes a proof as an argument, in plain text or in LaTeX."""

import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from attrs import frozen

from quasiopt.framework.theory.programs.program import ASSUMED
from quasiopt.framework.theory.symbols.algebra import Expression, Relation, Vector

if TYPE_CHECKING:
    from quasiopt.framework.theory.proofs.proof import Proof

_SHOWN_DIGITS = 6
_SHOWN_DENOMINATOR = 10_000
_ROUNDED = "≈"  # marks a number that is shown with fewer digits than the proof has


def number_text(number: Fraction) -> str:
    decimal = f"{float(number):.{_SHOWN_DIGITS}g}"
    is_short = number.denominator <= _SHOWN_DENOMINATOR and len(str(number)) <= 2 * _SHOWN_DIGITS
    if Fraction(decimal) == number:
        return str(number) if is_short and len(str(number)) <= len(decimal) else decimal
    return str(number) if is_short else _ROUNDED + decimal


def _sum_text(terms: Iterable[tuple[Fraction, str]]) -> str:
    text = ""
    for factor, symbol in terms:
        size = number_text(abs(factor))
        term = size if not symbol else symbol if abs(factor) == 1 else f"{size}·{symbol}"
        sign = "−" if factor < 0 else "+"
        text += f" {sign} {term}" if text else sign.strip("+") + term
    return text or "0"


def vector_text(vector: Vector) -> str:
    return _sum_text((factor, name) for name, factor in vector.terms.items())


def expression_text(expression: Expression) -> str:
    terms = [(factor, name) for name, factor in expression.numbers.items()]
    for factor, u, v in expression.products:
        if u.terms == v.terms:
            is_negative = all(c < 0 for c in u.terms.values())
            terms.append((factor, f"‖{vector_text(-u if is_negative else u)}‖²"))
        else:
            terms.append((factor, f"⟨{vector_text(u)}, {vector_text(v)}⟩"))
    return _sum_text(terms + [(expression.constant, "")] * bool(expression.constant))


def relation_text(relation: Relation) -> str:
    larger, smaller = expression_text(relation.larger), expression_text(relation.smaller)
    if relation.is_equation:
        return f"{larger} = {smaller}"
    is_constant = not (relation.larger.products or relation.larger.numbers)
    return f"{smaller} ≤ {larger}" if is_constant else f"{larger} ≥ {smaller}"


@frozen
class Style:
    """How to set a sentence, and a table whose rows are a formula and perhaps a remark."""

    sentence: Callable[[str], str]
    formulas: Callable[[Sequence[tuple[str, str]]], str]


def _plain_formulas(rows: Sequence[tuple[str, str]]) -> str:
    return "\n".join(f"    {text}" + (f"    ({note})" if note else "") for text, note in rows)


_LATEX_SIGNS = {
    "−": "-", "·": r"\,", "×": r"\times", "≥": r"\ge", "≤": r"\le", "⟨": r"\langle ",
    "⟩": r"\rangle", "‖": r"\|", "²": "^2", "∇": r"\nabla ", "∂": r"\partial ", "′": "'",
    "⁺": "{}^+", "*": r"^\star", _ROUNDED: r"{\approx}",
}  # fmt: skip
_LATEX_TEXT = {
    "−": "$-$", "*": r"$^\star$", "∎": r"\hfill$\square$", _ROUNDED: r"$\approx$", "Ł": r"\L{}",
    "–": "--", "\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}",
    **{sign: "\\" + sign for sign in "_%&#${}"},
}  # fmt: skip


def _latex_sentence(text: str) -> str:
    return text.translate(str.maketrans(_LATEX_TEXT))


def _latex_formula(text: str) -> str:
    text = text.replace("_", r"\_")
    text = re.sub(r"(?<=\d)e([+-]\d+)", lambda m: rf"\cdot 10^{{{int(m[1])}}}", text)
    text = re.sub(r"\b([A-Za-z]{2,})", r"\\mathrm{\1}", text.replace(r"\cdot", "⋅"))
    text = re.sub(r"(?<=[A-Za-z}])(\d+)", r"_{\1}", text)
    text = re.sub(r"(\d+)/(\d+)", r"\\tfrac{\1}{\2}", text)
    return text.translate(str.maketrans(_LATEX_SIGNS)).replace("⋅", r"\cdot")


def _latex_formulas(rows: Sequence[tuple[str, str]]) -> str:
    lines = [
        f"& {_latex_formula(text)}"
        + (rf" \quad \text{{({_latex_sentence(note)})}}" if note else "")
        for text, note in rows
    ]
    return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"


PLAIN, LATEX = Style(str, _plain_formulas), Style(_latex_sentence, _latex_formulas)


def argument(proof: "Proof", style: Style, title: str = "Theorem") -> str:
    """The theorem, its proof, and then its lemmas."""
    blocks: list[str] = []

    def say(sentence: str, rows: Sequence[tuple[str, str]] = ()) -> None:
        blocks.append(style.sentence(sentence))
        blocks.extend([style.formulas(rows)] if rows else [])

    used = list(zip(proof.weights, proof.inequalities, proof.reasons, strict=True))
    steps = [f"{name} = {vector_text(v)}" for name, v in proof.definitions.items() if v.terms]
    assumed = [relation_text(relation) for _, relation, reason in used if reason == ASSUMED]
    is_relative = bool(proof.reference.products or proof.reference.numbers)
    limit = _sum_text([(proof.bound, f"({expression_text(proof.reference)})" * is_relative)])
    claim = f"{expression_text(proof.measure)} ≤ {limit}"
    weighted = [(f"{number_text(w)} ×  [{relation_text(r)}]", why) for w, r, why in used]
    squares = [(_sum_text([(c, f"‖{vector_text(v)}‖²")]), "") for c, v in proof.squares]

    say(f"{title}. {' '.join(proof.setting)}")
    if steps:
        say("With the vectors", [(step, "") for step in steps])
    if assumed:
        say("suppose that" if steps else "Suppose that", [(text, "") for text in assumed])
    say("Then", [(claim, "")])
    blocks.append("")
    say("Proof. Multiply each of these by its weight, and add them:", weighted)
    if squares:
        say("The sum is the claim, with these terms added to its smaller side:", squares)
    say("None of them is negative. ∎" if squares else "The sum is the claim. ∎")
    if any(_ROUNDED in text for text in (*steps, claim, *(t for t, _ in weighted + squares))):
        say(f"A number after {_ROUNDED} is shown to six digits. The proof holds it exactly.")
    lemmas = [argument(lemma, style, "Lemma") for lemma in proof.lemmas]
    return "\n\n".join(["\n".join(blocks), *lemmas])
