"""Performance estimation: the exact worst case of a method, from a trace of its own code."""
