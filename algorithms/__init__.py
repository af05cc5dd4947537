"""How it is solved: one subpackage a method, with its guarantees beside it."""
