"""First-order methods with extrapolation for structured nonconvex optimisation."""

from quasiopt._constrained import minimize_ratio
from quasiopt._files.problems import read_problem
from quasiopt._files.returns import read_returns
from quasiopt._minimize import maximize, minimize
from quasiopt._portfolio.backtest import Backtest, backtest
from quasiopt._portfolio.comparison import SparsityMatch, compare_at_sparsity
from quasiopt._portfolio.estimator import EqualWeights, PortfolioModel, ThreeRisk
from quasiopt._portfolio.performance import Performance
from quasiopt._portfolio.sparse import (
    SparseMeanVariance,
    SparseMinimax,
    SparseMinimaxSharpe,
    SparseModel,
)
from quasiopt._saddle import find_saddle
from quasiopt._scipy import scipy_method
from quasiopt._solve import solve
from quasiopt.algorithms.admm.diagnostics import Stationarity
from quasiopt.algorithms.admm.inner import AccuracyBelow, ProximalADMM
from quasiopt.algorithms.admm.outer import (
    AdaptivePenalty,
    GeometricPenalty,
    PenaltyADMM,
    PenaltySchedule,
)
from quasiopt.algorithms.admm.potential import ADMMPotential, DescentCondition
from quasiopt.algorithms.admm.state import ADMMState, BlockExtrapolation, Penalties
from quasiopt.algorithms.fractional.grid import ParametricGrid
from quasiopt.algorithms.fractional.search import ParametricSearch, ParametricState
from quasiopt.algorithms.quasiconvex.bounds import ConvergenceBounds
from quasiopt.algorithms.quasiconvex.dilation import SpaceDilation
from quasiopt.algorithms.quasiconvex.eiqsg import EiQSG, EiQSGState
from quasiopt.algorithms.quasiconvex.primal_dual import PdEiQSG, PdEiQSGState
from quasiopt.framework.engine import Method
from quasiopt.framework.errors import EmptySetError, InputError, SolverError, UnboundedError
from quasiopt.framework.extrapolation import (
    ConstantExtrapolation,
    ExtrapolationRule,
    GeometricExtrapolation,
    InverseSquareExtrapolation,
    NesterovExtrapolation,
    NoExtrapolation,
    PowerExtrapolation,
    Restart,
)
from quasiopt.framework.guarantee import (
    Descent,
    Guarantee,
    HypothesisNotMet,
    Inequality,
    Monitor,
    Outcome,
    Verdict,
)
from quasiopt.framework.history import History
from quasiopt.framework.oracles.algebra import (
    AffineComposition,
    Maximum,
    MonotoneTransform,
    Negation,
    Ratio,
)
from quasiopt.framework.oracles.base import Answer, Oracle
from quasiopt.framework.oracles.function import FunctionOracle
from quasiopt.framework.oracles.inexact import (
    InexactOracle,
    Noise,
    NoisyOracle,
    OpposingNoise,
    SphereNoise,
)
from quasiopt.framework.oracles.saddle import (
    FunctionSaddleOracle,
    PerturbedSaddleOracle,
    SaddleOracle,
)
from quasiopt.framework.potential import PotentialFunction, SquaredDistance
from quasiopt.framework.result import Assurance, Halt, Result, Status
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.sets.composite import Intersection, Product
from quasiopt.framework.sets.polyhedron import Polyhedron
from quasiopt.framework.sets.simple import AffineSet, Ball, Box, Halfspace
from quasiopt.framework.sets.simplex import L1Ball, Simplex
from quasiopt.framework.state import Context, State
from quasiopt.framework.steps import (
    AdaptiveStep,
    ConstantStep,
    DynamicStep,
    HarmonicStep,
    PowerStep,
    StepRule,
)
from quasiopt.framework.stopping import MaxIterations, Stall, Stop, Target, TimeLimit
from quasiopt.problems.cobb_douglas import CobbDouglas
from quasiopt.problems.fractional import (
    ConvexFunction,
    ConvexQuadratic,
    FractionalProgram,
    L1Norm,
    LinearFunction,
    PiecewiseLinear,
)
from quasiopt.problems.known import KnownProblem, KnownSaddle
from quasiopt.problems.lagrangian import ModifiedLagrangian
from quasiopt.problems.market import generate_returns
from quasiopt.problems.max_of_ratios import MaxOfRatios
from quasiopt.problems.quadratic.bilinear import BilinearProgram
from quasiopt.problems.quadratic.pooling import Blend, PoolingNetwork, Source
from quasiopt.problems.quadratic.qcqp import QCQP, Quadratic, QuadraticConstraint
from quasiopt.problems.quadratic.ratios import SumOfRatios
from quasiopt.problems.three_risk import ThreeRiskProblem

__version__ = "0.1.0"

__all__ = [
    "QCQP",
    "ADMMPotential",
    "ADMMState",
    "AccuracyBelow",
    "AdaptivePenalty",
    "AdaptiveStep",
    "AffineComposition",
    "AffineSet",
    "Answer",
    "Assurance",
    "Backtest",
    "Ball",
    "BilinearProgram",
    "Blend",
    "BlockExtrapolation",
    "Box",
    "CobbDouglas",
    "ConstantExtrapolation",
    "ConstantStep",
    "Context",
    "ConvergenceBounds",
    "ConvexFunction",
    "ConvexQuadratic",
    "Descent",
    "DescentCondition",
    "DynamicStep",
    "EiQSG",
    "EiQSGState",
    "EmptySetError",
    "EqualWeights",
    "ExtrapolationRule",
    "FractionalProgram",
    "FunctionOracle",
    "FunctionSaddleOracle",
    "GeometricExtrapolation",
    "GeometricPenalty",
    "Guarantee",
    "Halfspace",
    "Halt",
    "HarmonicStep",
    "History",
    "HypothesisNotMet",
    "Inequality",
    "InexactOracle",
    "InputError",
    "Intersection",
    "InverseSquareExtrapolation",
    "KnownProblem",
    "KnownSaddle",
    "L1Ball",
    "L1Norm",
    "LinearFunction",
    "MaxIterations",
    "MaxOfRatios",
    "Maximum",
    "Method",
    "ModifiedLagrangian",
    "Monitor",
    "MonotoneTransform",
    "Negation",
    "NesterovExtrapolation",
    "NoExtrapolation",
    "Noise",
    "NoisyOracle",
    "OpposingNoise",
    "Oracle",
    "Outcome",
    "ParametricGrid",
    "ParametricSearch",
    "ParametricState",
    "PdEiQSG",
    "PdEiQSGState",
    "Penalties",
    "PenaltyADMM",
    "PenaltySchedule",
    "Performance",
    "PerturbedSaddleOracle",
    "PiecewiseLinear",
    "Polyhedron",
    "PoolingNetwork",
    "PortfolioModel",
    "PotentialFunction",
    "PowerExtrapolation",
    "PowerStep",
    "Product",
    "Projector",
    "ProximalADMM",
    "Quadratic",
    "QuadraticConstraint",
    "Ratio",
    "Restart",
    "Result",
    "SaddleOracle",
    "Simplex",
    "SolverError",
    "Source",
    "SpaceDilation",
    "SparseMeanVariance",
    "SparseMinimax",
    "SparseMinimaxSharpe",
    "SparseModel",
    "SparsityMatch",
    "SphereNoise",
    "SquaredDistance",
    "Stall",
    "State",
    "Stationarity",
    "Status",
    "StepRule",
    "Stop",
    "SumOfRatios",
    "Target",
    "ThreeRisk",
    "ThreeRiskProblem",
    "TimeLimit",
    "UnboundedError",
    "Verdict",
    "backtest",
    "compare_at_sparsity",
    "find_saddle",
    "generate_returns",
    "maximize",
    "minimize",
    "minimize_ratio",
    "read_problem",
    "read_returns",
    "scipy_method",
    "solve",
]
