"""Writes a proof as an argument, in plain text or in LaTeX."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from attrs import frozen

from quasiopt.framework.theory.programs.naming import SOLUTION
from quasiopt.framework.theory.programs.program import Fact
from quasiopt.framework.theory.programs.statement import StatedClass
from quasiopt.framework.theory.symbols.ratio import Ratio
from quasiopt.framework.theory.symbols.text import (
    ROUNDED,
    expression_text,
    factor_text,
    number_text,
    relation_text,
    sum_text,
    vector_text,
)

if TYPE_CHECKING:
    from quasiopt.framework.theory.proofs.proof import Proof

Rows = Sequence[tuple[str, str]]  # each is a formula, and perhaps a remark


@frozen
class Style:
    """How to set a sentence, and a table of formulas."""

    sentence: Callable[[str], str]
    formulas: Callable[[Rows], str]


def _plain_formulas(rows: Rows) -> str:
    return "\n".join(f"    {text}" + (f"    ({note})" if note else "") for text, note in rows)


_LATEX_SIGNS = {
    "−": "-", "·": r"\,", "×": r"\times ", "≥": r"\ge", "≤": r"\le", "⟨": r"\langle ",
    "⟩": r"\rangle", "‖": r"\|", "²": "^2", "∇": r"\nabla ", "∂": r"\partial ", "′": "{}'",
    "∘": r"\circ ", "…": r"\ldots ",
    "⁺": "{}^+", "⁻": "{}^-", "√": r"\surd ", "*": r"^\star", ROUNDED: r"{\approx}",
}  # fmt: skip
_LATEX_TEXT = {
    "∎": r"\hfill\rule{1ex}{1ex}", "Ł": r"\L{}", "ö": r"\"o", "–": "--", "\\": r"\textbackslash{}",
    "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$", "|": "$|$", "·": r"$\cdot$",
    **{sign: "\\" + sign for sign in "_%&#${}"},
}  # fmt: skip
_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa mu nu xi pi rho sigma tau phi omega"


def _latex_sign(sign: str) -> str:
    """Any character of a sentence, which may be a user's, in what LaTeX alone defines."""
    if sign in _LATEX_TEXT:
        return _LATEX_TEXT[sign]
    if sign in _LATEX_SIGNS:
        return f"${{}}{_LATEX_SIGNS[sign]}$"
    if sign.isascii():
        return sign if sign.isprintable() else " "
    letter = unicodedata.name(sign, "").removeprefix("GREEK SMALL LETTER ").lower()
    if letter in (*_GREEK.split(), "lamda"):
        return f"$\\{letter.replace('lamda', 'lambda')}$"
    return f"[U+{ord(sign):04X}]"


def _latex_sentence(text: str) -> str:
    return "".join(map(_latex_sign, text))


def _latex_word(match: re.Match[str]) -> str:
    is_greek = match[1] in (*_GREEK.split(), "lambda")
    return f"{{\\{match[1]}}}" if is_greek else f"\\mathrm{{{match[1]}}}"


def _latex_formula(text: str) -> str:
    text = text.replace("_", r"\_")
    text = re.sub(r"(?<=[0-9])e([+-][0-9]+)", lambda m: f"⋅10^{{{int(m[1])}}}", text)
    text = re.sub(r"\b([A-Za-z]{2,})", _latex_word, text)
    text = re.sub(r"(?<=[A-Za-z}])([0-9]+)", r"_{\1}", text)
    text = re.sub(r"([0-9]+)/([0-9]+)", r"\\tfrac{\1}{\2}", text)
    text = re.sub("(?<=[⁺⁻′*])(?=[⁰¹²³⁴-⁹])", "{}", text)  # no double superscript
    text = re.sub("[⁰¹²³⁴-⁹]{2,}|[³⁴-⁹]", lambda m: f"^{{{_plain_digits(m[0])}}}", text)
    text = text.translate(str.maketrans(_LATEX_SIGNS)).replace("⋅", r"\cdot ")
    return "".join(c if c.isascii() else f"\\text{{{_latex_sign(c)}}}" for c in text)


def _plain_digits(superscripts: str) -> str:
    return unicodedata.normalize("NFKC", superscripts)


def _latex_formulas(rows: Rows) -> str:
    lines = [
        f"& {_latex_formula(text)}"
        + (rf" \quad \text{{({_latex_sentence(note)})}}" if note else "")
        for text, note in rows
    ]
    return "\\begin{align*}\n" + " \\displaybreak[1]\\\\\n".join(lines) + "\n\\end{align*}"


PLAIN, LATEX = Style(str, _plain_formulas), Style(_latex_sentence, _latex_formulas)


class _Page:
    def __init__(self, style: Style) -> None:
        self._style, self.blocks, self.has_rounded = style, list[str](), False

    def say(self, sentence: str, formulas: Sequence[str] = (), notes: Sequence[str] = ()) -> None:
        self.blocks.append(self._style.sentence(sentence))
        if formulas:
            rows = list(zip(formulas, notes or [""] * len(formulas), strict=True))
            self.blocks.append(self._style.formulas(rows))
            self.has_rounded |= any(ROUNDED in formula for formula in formulas)


def argument(proof: "Proof", style: Style, title: str = "Theorem") -> str:
    """The theorem in exact numbers, its proof, and then its lemmas."""
    page, cases = _Page(style), [proof, *proof._other_cases]
    page.say(f"{title if proof.is_symbolic else 'Claim'}. {' '.join(proof.setting)}")
    if not proof.is_symbolic:
        page.say("That the code takes the steps below on every problem was only tested.")
    if (ranges := proof._stated().ranges) is not None:
        names = ", ".join(sorted(one.name for one in ranges.variables))
        page.say(f"Take any {names}" + (" with" if ranges.texts() else "."), ranges.texts())
    for kind in proof._stated().classes:
        _own_class(page, kind)
    if len(cases) > 1:
        page.say(f"The method branches. Every run is in one of these {len(cases)} cases.")
    for number, case in enumerate(cases, 1):
        if len(cases) > 1:
            page.blocks.append("")
            page.say(f"Case {number}. Let", _path(case))
        _claim(page, case, proof)
        page.blocks.append("")
        _derivation(page, case, "Proof" if proof.is_symbolic else "Argument")
    if page.has_rounded:
        page.say(f"A number after {ROUNDED} is shown to six digits. It is held exactly.")
    lemmas = [argument(lemma, style, "Lemma") for lemma in proof.lemmas]
    return "\n\n".join(["\n".join(page.blocks), *lemmas])


def _own_class(page: _Page, kind: StatedClass) -> None:
    """A user's inequalities are hypotheses of the theorem."""
    for relations, b in ((kind.inequalities, "b"), (kind.solution_inequalities, SOLUTION)):
        names: dict[str, str | None] = {}
        for role, point in (("a", "a"), ("b", b)):
            names |= {f"{role}.x": point, f"{role}.g": f"g({point})"}
            names[f"{role}.f"] = f"{kind.letter}({point})"
        if relations:
            points = "any points a and b" if b == "b" else "any point a"
            what = kind.letter if kind.is_operator else f"a gradient of {kind.letter}"
            texts = [relation_text(one.rename(names), exact=True) for one in relations]
            page.say(f"Suppose that at {points}, where g is {what},", texts)
    if kind.is_affine:
        page.say("Suppose that g is affine.")


def _path(case: "Proof") -> list[str]:
    path = case._stated().path
    return [f"{expression_text(e, exact=True)} {'>' if up else '≤'} 0" for e, up in path]


def _claim(page: _Page, case: "Proof", whole: "Proof") -> None:
    statement = case._stated()
    definitions = [(name, v) for name, v in case.definitions.items() if name != SOLUTION]
    steps = [f"{name} = {vector_text(v, exact=True)}" for name, v in definitions]
    assumed = [relation_text(relation, exact=True) for relation in statement.hypotheses]
    assumed += _zero_gradients(case) + _searches(case)
    if steps:
        page.say("With the vectors", steps)
    if assumed:
        page.say("suppose that" if steps else "Suppose that", assumed)
    if case._is_empty:
        page.say("Then no run is in this case.")
        return
    is_relative = bool(case.reference.products or case.reference.numbers)
    if whole.bound == 1 and whole._stated().ranges is not None:
        limit = [(whole.bound, expression_text(case.reference, exact=True))]
    elif is_relative or case.reference.constant != 1:
        limit = [(whole.bound, f"({expression_text(case.reference, exact=True)})")]
    else:
        limit = [(whole.bound, "")]
    page.say(
        "Then", [f"{expression_text(case.measure, exact=True)} ≤ {sum_text(limit, exact=True)}"]
    )


def _searches(case: "Proof") -> list[str]:
    sources = [one.source for one in case.inequalities if isinstance(one, Fact) and one.source]
    texts = (
        f"{s.a.x} = argmin {s.letter}({s.search[0]} + span({', '.join(s.search[1:]) or 0}))"
        for s in sources
        if s.search
    )
    return list(dict.fromkeys(texts))


def _zero_gradients(case: "Proof") -> list[str]:
    """Where the argument takes a gradient or a normal to be zero, unless that is known."""
    facts = [one for one in case.inequalities if isinstance(one, Fact)]
    samples = [(f.source.letter, s) for f in facts if f.source for s in (f.source.a, f.source.b)]
    for letter, sample in samples:  # the list grows, by the parts of each combination
        samples += [(letter, part) for _, part in sample.combination]
    kinds = case._stated().classes
    # x* lies in each set, and is stationary for a function that is the only term.
    is_alone = sum(k.is_summand + k.is_composed for k in kinds) == 1
    known = {
        k.letter
        for k in kinds
        if is_alone or not k.is_summand or k.name in ("ConvexSet", "Quasiconvex")
    }
    is_start_inside = "start in the set" in case._stated().remarks
    return sorted(
        {
            f"{'' if letter[0] in 'NABCMP' else '∂'}{letter}{sample.part}({sample.x}) = 0"
            for letter, sample in samples
            if sample.g is None and not (sample.x == SOLUTION and letter in known)
            if not (
                is_start_inside and letter[0] == "N" and sample.x.rstrip("′") in ("x0", "start")
            )
        }
    )


def _weight_text(weight: Any) -> str:
    return factor_text(weight) if isinstance(weight, Ratio) else number_text(weight)


def _derivation(page: _Page, case: "Proof", title: str) -> None:
    weighted = [
        f"{_weight_text(weight)} ×  [{relation_text(relation)}]"
        for weight, relation in zip(case.weights, case.inequalities, strict=True)
    ]
    page.say(
        f"{title}. Multiply each of these by its weight, and add them:", weighted, case.reasons
    )
    squares = [sum_text([(c, f"‖{vector_text(v)}‖²")]) for c, v in case.squares]
    outcome = "the false inequality 0 > 0" if case._is_empty else "the claim"
    if squares:
        page.say(f"The sum is {outcome}, with these terms added to its smaller side:", squares)
    if case._stated().ranges is not None:
        ending = "None of them is negative" if squares else f"The sum is {outcome}"
        page.say(f"{ending}. The conditions give each weight its sign, and no denominator is 0. ∎")
    else:
        page.say("None of them is negative. ∎" if squares else f"The sum is {outcome}. ∎")
