"""The stock guarantees. The table in the manual gives their hypotheses and sources."""

from quasiopt.algorithms.admm.guarantees import (
    BoundedIterates,
    MultiplierStep,
    PenaltyLimit,
    PotentialDescent,
    PotentialFloor,
    ResidualRate,
    SquareSummableSteps,
    SubgradientBound,
)
from quasiopt.algorithms.fractional.guarantees import GridError, LowerBound, MasterProblem
from quasiopt.algorithms.portfolio.guarantees import NormMonotone
from quasiopt.algorithms.quasiconvex.guarantees.rates import (
    DistanceRecursion,
    LinearRate,
    SublinearRate,
)
from quasiopt.algorithms.quasiconvex.guarantees.steps import (
    AdmissibleStep,
    BasicInequality,
    DynamicDescent,
    HolderLemma,
    SharpInequality,
)
from quasiopt.algorithms.quasiconvex.guarantees.values import (
    DynamicValueBound,
    IterationComplexity,
    ValueBound,
)
from quasiopt.framework.guarantee import Guarantee
from quasiopt.problems.fractional import FractionalProgram
from quasiopt.problems.known import KnownProblem, KnownSaddle
from quasiopt.problems.portfolio import PortfolioProblem
from quasiopt.problems.quadratic.bilinear import BilinearProgram

__all__ = [
    "AdmissibleStep",
    "BasicInequality",
    "BoundedIterates",
    "DistanceRecursion",
    "DynamicDescent",
    "DynamicValueBound",
    "GridError",
    "HolderLemma",
    "IterationComplexity",
    "LinearRate",
    "LowerBound",
    "MasterProblem",
    "MultiplierStep",
    "NormMonotone",
    "PenaltyLimit",
    "PotentialDescent",
    "PotentialFloor",
    "ResidualRate",
    "SharpInequality",
    "SquareSummableSteps",
    "SubgradientBound",
    "SublinearRate",
    "ValueBound",
    "for_problem",
]

_EITHER = (
    AdmissibleStep,
    HolderLemma,
    BasicInequality,
    SharpInequality,
    ValueBound,
    IterationComplexity,
)
_MINIMISATION = (DynamicDescent, DynamicValueBound, DistanceRecursion, LinearRate, SublinearRate)
_ADMM = (
    MultiplierStep,
    PotentialDescent,
    PotentialFloor,
    BoundedIterates,
    SubgradientBound,
    SquareSummableSteps,
    ResidualRate,
    PenaltyLimit,
)


def for_problem(problem: object) -> list[Guarantee]:
    """Every stock guarantee that concerns this kind of problem."""
    if isinstance(problem, KnownProblem):
        return [kind(problem) for kind in (*_EITHER, *_MINIMISATION)]
    if isinstance(problem, KnownSaddle):
        return [kind(problem) for kind in _EITHER]
    if isinstance(problem, BilinearProgram):
        return [guarantee(problem) for guarantee in _ADMM]
    if isinstance(problem, FractionalProgram):
        return [LowerBound(problem), MasterProblem(problem), GridError(problem)]
    return [NormMonotone()] if isinstance(problem, PortfolioProblem) else []
