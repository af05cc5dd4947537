"""Classes of functions, sets and operators, with their inequalities and members."""
