"""The questions that the prover answers: worst cases, descent and linear rates."""
