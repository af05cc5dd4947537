"""The prover: worst cases, potentials and exact proofs, from the code that runs.

Its functions need the `worst-case` extra, apart from `load_proof`.
"""

from quasiopt._theory.potentials import find_potential, prove_descent
from quasiopt._theory.worst_case import worst_case
from quasiopt.framework.theory.analyses.descent import DescentReport
from quasiopt.framework.theory.analyses.potential_search import ProvedRate
from quasiopt.framework.theory.analyses.worst_case import WorstCase
from quasiopt.framework.theory.proofs.proof import Proof, load_proof

__all__ = [
    "DescentReport",
    "Proof",
    "ProvedRate",
    "WorstCase",
    "find_potential",
    "load_proof",
    "prove_descent",
    "worst_case",
]
