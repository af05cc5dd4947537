"""The stock guarantees. The table in the manual gives their hypotheses and sources."""

from typing import Any

from quasiopt.algorithms.admm.guarantees import (
    BoundedIterates as BoundedIterates,
    ExactResidual as ExactResidual,
    MultiplierStep as MultiplierStep,
    PenaltyLimit as PenaltyLimit,
    PotentialDescent as PotentialDescent,
    PotentialFloor as PotentialFloor,
    ResidualRate as ResidualRate,
    SquareSummableSteps as SquareSummableSteps,
    SubgradientBound as SubgradientBound,
    ValueConvergence as ValueConvergence,
)
from quasiopt.algorithms.admm.update_rule import ADMMUpdate as ADMMUpdate
from quasiopt.algorithms.fractional.guarantees import (
    GridError as GridError,
    LowerBound as LowerBound,
    MasterProblem as MasterProblem,
    ParametricUpdate as ParametricUpdate,
)
from quasiopt.algorithms.portfolio.guarantees import NormMonotone as NormMonotone
from quasiopt.algorithms.proximal.guarantees import (
    AcceleratedRate as AcceleratedRate,
    DescentLemma as DescentLemma,
    GradientRate as GradientRate,
    ProximalUpdate as ProximalUpdate,
)
from quasiopt.algorithms.quasiconvex.guarantees.lagrangian import ExactPenalty as ExactPenalty
from quasiopt.algorithms.quasiconvex.guarantees.rates import (
    DistanceRecursion as DistanceRecursion,
    LinearRate as LinearRate,
    SublinearRate as SublinearRate,
)
from quasiopt.algorithms.quasiconvex.guarantees.steps import (
    AdmissibleStep as AdmissibleStep,
    BasicInequality as BasicInequality,
    DynamicDescent as DynamicDescent,
    HolderLemma as HolderLemma,
    SharpInequality as SharpInequality,
)
from quasiopt.algorithms.quasiconvex.guarantees.update import SubgradientUpdate as SubgradientUpdate
from quasiopt.algorithms.quasiconvex.guarantees.values import (
    DynamicValueBound as DynamicValueBound,
    IterationComplexity as IterationComplexity,
    ValueBound as ValueBound,
)
from quasiopt.framework.theory.guarantees.guarantee import Guarantee
from quasiopt.problems.fractional import FractionalProgram
from quasiopt.problems.known import KnownProblem, KnownSaddle
from quasiopt.problems.lagrangian import ModifiedLagrangian
from quasiopt.problems.portfolio import PortfolioProblem
from quasiopt.problems.quadratic.formulation import QuadraticProblem
from quasiopt.problems.smooth import SmoothProblem

# The one list of stock guarantees, by the kinds of problem that they concern.
_STOCK: dict[tuple[type, ...], tuple[Any, ...]] = {
    (KnownProblem, KnownSaddle): (
        AdmissibleStep,
        HolderLemma,
        BasicInequality,
        SharpInequality,
        ValueBound,
        IterationComplexity,
        SubgradientUpdate,
    ),
    (KnownProblem,): (
        DynamicDescent,
        DynamicValueBound,
        DistanceRecursion,
        LinearRate,
        SublinearRate,
    ),
    (SmoothProblem,): (DescentLemma, GradientRate, AcceleratedRate, ProximalUpdate),
    (QuadraticProblem,): (
        MultiplierStep,
        PotentialDescent,
        PotentialFloor,
        BoundedIterates,
        SubgradientBound,
        SquareSummableSteps,
        ResidualRate,
        ValueConvergence,
        ExactResidual,
        PenaltyLimit,
        ADMMUpdate,
    ),
    (FractionalProgram,): (LowerBound, MasterProblem, GridError, ParametricUpdate),
    (PortfolioProblem,): (NormMonotone,),
}

_ALL = [ExactPenalty, *(one for group in _STOCK.values() for one in group)]
__all__ = [*sorted(one.__name__ for one in _ALL), "for_problem"]


def for_problem(problem: object) -> list[Guarantee]:
    """Every stock guarantee that concerns this kind of problem."""
    groups = [group for kinds, group in _STOCK.items() if isinstance(problem, kinds)]
    if isinstance(problem, KnownSaddle) and isinstance(problem.oracle, ModifiedLagrangian):
        groups.append((ExactPenalty,))
    return [one() if one is NormMonotone else one(problem) for group in groups for one in group]
