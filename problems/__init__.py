"""What is solved: models, their oracles, reformulations and generators."""
