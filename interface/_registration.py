"""`problem.solve(method="quasiopt")` in CVXPY."""

from typing import Any

from quasiopt._extras import needs_extra


def register_cvxpy() -> None:
    """Make `problem.solve(method="quasiopt", ...)` the same as `solve(problem, ...)`.

    `import quasiopt` does this by itself if CVXPY has been imported before it, and so does
    the first `solve` of a CVXPY problem.
    """
    with needs_extra("cvxpy"):
        import cvxpy

    cvxpy.Problem.register_solve("quasiopt", _solve)


def _solve(problem: Any, *arguments: Any, **options: Any) -> Any:
    from quasiopt._solve import solve

    return solve(problem, *arguments, **options)
