"""Property tests for your own components and methods. Needs the `testing` extra."""

from quasiopt.framework.utils.extras import needs_extra

with needs_extra("testing"):
    from quasiopt.testing._conformance import (
        check_gradient,
        check_oracle,
        check_potential,
        check_projector,
    )
    from quasiopt.testing._counterexample import Counterexample, Refuted
    from quasiopt.testing._expectation import RefutedInExpectation, check_in_expectation
    from quasiopt.testing._problems import quasiconvex_problems, saddle_problems
    from quasiopt.testing._programs import (
        bilinear_programs,
        block_extrapolations,
        fractional_programs,
        markets,
    )
    from quasiopt.testing._rules import check_extrapolation_rule, check_step_rule
    from quasiopt.testing._smooth import smooth_problems
    from quasiopt.testing._strategies import extrapolation_rules, noises, sets, step_rules, vectors
    from quasiopt.testing._theorems import Report, Tally, check_guarantees
    from quasiopt.theory import (
        DescentReport,
        Proof,
        ProvedRate,
        WorstCase,
        find_potential,
        prove_descent,
        worst_case,
    )

__all__ = [
    "Counterexample",
    "DescentReport",
    "Proof",
    "ProvedRate",
    "Refuted",
    "RefutedInExpectation",
    "Report",
    "Tally",
    "WorstCase",
    "bilinear_programs",
    "block_extrapolations",
    "check_extrapolation_rule",
    "check_gradient",
    "check_guarantees",
    "check_in_expectation",
    "check_oracle",
    "check_potential",
    "check_projector",
    "check_step_rule",
    "extrapolation_rules",
    "find_potential",
    "fractional_programs",
    "markets",
    "noises",
    "prove_descent",
    "quasiconvex_problems",
    "saddle_problems",
    "sets",
    "smooth_problems",
    "step_rules",
    "vectors",
    "worst_case",
]
