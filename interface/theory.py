"""The prover: worst cases, potentials and exact proofs, from the code that runs.

Its functions need the `worst-case` extra, apart from `load_proof`.
"""

from quasiopt._theory.potentials import find_potential, prove_descent
from quasiopt._theory.theorems import prove
from quasiopt._theory.tuning import tune
from quasiopt._theory.worst_case import worst_case
from quasiopt.framework.theory.analyses.descent import DescentReport
from quasiopt.framework.theory.analyses.potential_search import ProvedRate
from quasiopt.framework.theory.analyses.theorems import Theorem
from quasiopt.framework.theory.analyses.tuning import Tuned
from quasiopt.framework.theory.analyses.worst_case import WorstCase
from quasiopt.framework.theory.proofs.proof import Proof, load_proof
from quasiopt.framework.theory.symbols.parameter import Parameter

__all__ = [
    "DescentReport",
    "Parameter",
    "Proof",
    "ProvedRate",
    "Theorem",
    "Tuned",
    "WorstCase",
    "find_potential",
    "load_proof",
    "prove",
    "prove_descent",
    "tune",
    "worst_case",
]
