from ._calls.minimize import maximize, minimize, minimize_ratio
from ._calls.saddle import find_saddle
from ._calls.scipy import scipy_method
from ._calls.solve import register_cvxpy, solve
from ._comparison.compare import Comparison, compare
from ._comparison.trials import Trial
from ._io.problems import read_problem
from ._io.returns import read_returns
from ._portfolio.backtest import Backtest, backtest
from ._portfolio.comparison import SparsityMatch, compare_at_sparsity
from ._portfolio.estimator import EqualWeights, PortfolioModel
from ._portfolio.limits import Budget, Exposure, MinAssets, MinPosition, Turnover
from ._portfolio.performance import Performance
from ._portfolio.sparse import (
    SparseMeanVariance,
    SparseMinimax,
    SparseMinimaxSharpe,
    SparseModel,
    SparseSharpe,
)
from ._portfolio.three_risk import ThreeRisk
from .algorithms.admm.block import BlockProblem, BlockUpdate
from .algorithms.admm.diagnostics import Stationarity
from .algorithms.admm.inner import AccuracyBelow, ProximalADMM
from .algorithms.admm.outer import PenaltyADMM
from .algorithms.admm.potential import ADMMPotential, DescentCondition
from .algorithms.admm.schedules import AdaptivePenalty, GeometricPenalty, PenaltySchedule
from .algorithms.admm.state import ADMMState, BlockExtrapolation, Penalties
from .algorithms.admm.updates import ExactUpdate, LinearisedUpdate
from .algorithms.fractional.grid import ParametricGrid
from .algorithms.fractional.search import ParametricSearch, ParametricState
from .algorithms.local.r_algorithm import SpaceDilation
from .algorithms.proximal.gradient import ProximalGradient, ProximalGradientState
from .algorithms.proximal.stopping import GradientMappingBelow
from .algorithms.quasiconvex.bounds import ConvergenceBounds
from .algorithms.quasiconvex.eiqsg import EiQSG, EiQSGState
from .algorithms.quasiconvex.primal_dual import PdEiQSG, PdEiQSGState
from .framework.component import Memory
from .framework.context import Context
from .framework.engine import Method
from .framework.extrapolation.base import ExtrapolationRule
from .framework.extrapolation.lookahead import extrapolated_step
from .framework.extrapolation.schedules import (
    ConstantExtrapolation,
    GeometricExtrapolation,
    InverseSquareExtrapolation,
    NesterovExtrapolation,
    NoExtrapolation,
    PowerExtrapolation,
)
from .framework.extrapolation.wrappers import Restart, Safeguard
from .framework.generator import as_method
from .framework.kernels import Entropy, Kernel
from .framework.oracles.algebra import (
    AffineComposition,
    Maximum,
    MonotoneTransform,
    Negation,
    Ratio,
)
from .framework.oracles.base import Answer, Oracle
from .framework.oracles.function import FunctionOracle
from .framework.oracles.inexact import (
    InexactOracle,
    Noise,
    NoisyOracle,
    OpposingNoise,
    SphereNoise,
)
from .framework.oracles.minibatch import MiniBatchOracle
from .framework.oracles.saddle import (
    BilinearSaddleOracle,
    FunctionSaddleOracle,
    PerturbedSaddleOracle,
    SaddleOracle,
)
from .framework.oracles.sharded import ShardedOracle
from .framework.potentials.base import PotentialFunction
from .framework.potentials.simple import ObjectiveValue, SquaredDistance
from .framework.probe import Probe
from .framework.result import Assurance, Halt, Reason, Result, Status
from .framework.runtime.history import History
from .framework.sets.base import Projector
from .framework.sets.composite import Intersection, Product
from .framework.sets.nonconvex import Signs, Sparse, Sphere
from .framework.sets.penalties import BoxedPenalty, L1Penalty
from .framework.sets.polyhedron import Polyhedron
from .framework.sets.simple import AffineSet, Ball, Box, Halfspace
from .framework.sets.simplex import L1Ball, Simplex
from .framework.sets.spectral import LowRank, PSDCone
from .framework.state import State
from .framework.steps.base import StepRule
from .framework.steps.gradient import (
    AdaGradStep,
    ArmijoStep,
    BarzilaiBorweinStep,
    DiagonalAdaGradStep,
)
from .framework.steps.schedules import ConstantStep, HarmonicStep, PowerStep
from .framework.steps.values import AdaptiveStep, DynamicStep
from .framework.stopping import MaxIterations, Stall, Stop, Target, TimeLimit
from .framework.theory.classes.base import FunctionClass
from .framework.theory.guarantees.guarantee import (
    Descent,
    Guarantee,
    HypothesisNotMet,
    Inequality,
    Monitor,
    Outcome,
    Verdict,
)
from .framework.utils.errors import EmptySetError, InputError, SolverError, UnboundedError
from .problems.cobb_douglas import CobbDouglas
from .problems.composite import CompositeProblem
from .problems.fractional import (
    ConvexFunction,
    ConvexQuadratic,
    FractionalProgram,
    L1Norm,
    LinearFunction,
    PiecewiseLinear,
)
from .problems.known import KnownProblem, KnownSaddle
from .problems.lagrangian import ModifiedLagrangian
from .problems.market import generate_returns
from .problems.max_of_ratios import MaxOfRatios
from .problems.quadratic.bilinear import BilinearProgram
from .problems.quadratic.pooling import Blend, PoolingNetwork, Source
from .problems.quadratic.qcqp import QCQP, Quadratic, QuadraticConstraint
from .problems.quadratic.ratios import SumOfRatios
from .problems.smooth import SmoothProblem
from .problems.three_risk import ThreeRiskProblem

__version__: str

__all__ = [
    "QCQP",
    "ADMMPotential",
    "ADMMState",
    "AccuracyBelow",
    "AdaGradStep",
    "AdaptivePenalty",
    "AdaptiveStep",
    "AffineComposition",
    "AffineSet",
    "Answer",
    "ArmijoStep",
    "Assurance",
    "Backtest",
    "Ball",
    "BarzilaiBorweinStep",
    "BilinearProgram",
    "BilinearSaddleOracle",
    "Blend",
    "BlockExtrapolation",
    "BlockProblem",
    "BlockUpdate",
    "Box",
    "BoxedPenalty",
    "Budget",
    "CobbDouglas",
    "Comparison",
    "CompositeProblem",
    "ConstantExtrapolation",
    "ConstantStep",
    "Context",
    "ConvergenceBounds",
    "ConvexFunction",
    "ConvexQuadratic",
    "Descent",
    "DescentCondition",
    "DiagonalAdaGradStep",
    "DynamicStep",
    "EiQSG",
    "EiQSGState",
    "EmptySetError",
    "Entropy",
    "EqualWeights",
    "ExactUpdate",
    "Exposure",
    "ExtrapolationRule",
    "FractionalProgram",
    "FunctionClass",
    "FunctionOracle",
    "FunctionSaddleOracle",
    "GeometricExtrapolation",
    "GeometricPenalty",
    "GradientMappingBelow",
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
    "Kernel",
    "KnownProblem",
    "KnownSaddle",
    "L1Ball",
    "L1Norm",
    "L1Penalty",
    "LinearFunction",
    "LinearisedUpdate",
    "LowRank",
    "MaxIterations",
    "MaxOfRatios",
    "Maximum",
    "Memory",
    "Method",
    "MinAssets",
    "MinPosition",
    "MiniBatchOracle",
    "ModifiedLagrangian",
    "Monitor",
    "MonotoneTransform",
    "Negation",
    "NesterovExtrapolation",
    "NoExtrapolation",
    "Noise",
    "NoisyOracle",
    "ObjectiveValue",
    "OpposingNoise",
    "Oracle",
    "Outcome",
    "PSDCone",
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
    "Probe",
    "Product",
    "Projector",
    "ProximalADMM",
    "ProximalGradient",
    "ProximalGradientState",
    "Quadratic",
    "QuadraticConstraint",
    "Ratio",
    "Reason",
    "Restart",
    "Result",
    "SaddleOracle",
    "Safeguard",
    "ShardedOracle",
    "Signs",
    "Simplex",
    "SmoothProblem",
    "SolverError",
    "Source",
    "SpaceDilation",
    "Sparse",
    "SparseMeanVariance",
    "SparseMinimax",
    "SparseMinimaxSharpe",
    "SparseModel",
    "SparseSharpe",
    "SparsityMatch",
    "Sphere",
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
    "Trial",
    "Turnover",
    "UnboundedError",
    "Verdict",
    "as_method",
    "backtest",
    "compare",
    "compare_at_sparsity",
    "extrapolated_step",
    "find_saddle",
    "generate_returns",
    "maximize",
    "minimize",
    "minimize_ratio",
    "read_problem",
    "read_returns",
    "register_cvxpy",
    "scipy_method",
    "solve",
]
