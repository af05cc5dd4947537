"""`solve`: structured nonconvex problems in one call."""

import math
from concurrent.futures import Executor

from attrs import evolve
from numpy.typing import ArrayLike

from quasiopt.algorithms.fractional.search import ParametricSearch
from quasiopt.algorithms.untuned.quadratic.multistart import solve_quadratic
from quasiopt.algorithms.untuned.quadratic.on_sets import solve_on_sets
from quasiopt.framework.deadline import Deadline
from quasiopt.framework.errors import InputError, OutOfTime
from quasiopt.framework.parallel import Progress
from quasiopt.framework.result import Result, Status
from quasiopt.framework.stopping import limits
from quasiopt.framework.validators import check_count
from quasiopt.problems.fractional import FractionalProgram, origin_of
from quasiopt.problems.quadratic.bilinear import BilinearProgram
from quasiopt.problems.quadratic.model import QuadraticProblem


def solve(
    problem: QuadraticProblem | FractionalProgram,
    seed: int = 0,
    starts: int | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    *,
    x0: ArrayLike | None = None,
    polish: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Solve a structured problem, with nothing to tune.

    On a `QCQP`, `BilinearProgram`, `SumOfRatios` or `PoolingNetwork`, the ADMM moves many starts,
    and an interior-point method finishes the best. Success means that the answer was verified to
    be feasible and stationary on the problem as you gave it. It is `global` only if the problem is
    convex or a linear relaxation closes the gap; otherwise better points may exist. On a set that
    is not convex, such as `Sparse`, the guarantee is only heuristic.

    A `FractionalProgram` is solved globally by `ParametricSearch`, to a relative gap of 1e-8.
    Only `time_limit` applies to it.

    Args:
        problem: What to solve.
        seed: For the starts. The result does not depend on the executor.
        starts: How many to finish; by default, as many as a fixed amount of work allows, or fewer
            if they keep finding the same optimum. A proof of optimality ends any search.
        time_limit: The most seconds. If that is too short for the default work, or for `starts`,
            the best point so far is returned, without success. If it is longer, the search uses
            it while better points still seem likely.
        executor: Any `concurrent.futures` executor, to run starts side by side.
        x0: The first start. If it is feasible, the answer is too, and no worse. For a bilinear
            program, x and y joined.
        polish: Whether to finish each start with Newton's method.
        progress: Called with the number of starts done, and the number expected.
    """
    deadline = Deadline(time_limit)
    check_count(seed, "seed", 0)
    if starts is not None:
        check_count(starts, "starts")
    if isinstance(problem, FractionalProgram):
        return _solve_fractional(problem, deadline)
    if not isinstance(problem, QuadraticProblem):
        raise InputError(
            f"solve cannot take a {type(problem).__name__}: use read_problem for a file, and "
            "minimize for a function or an Oracle"
        )
    form = problem.formulation()
    first = None if x0 is None else form.lift(x0)
    search = solve_on_sets if form.model.sets else solve_quadratic
    with deadline.binding():
        result = search(
            problem,
            seed=seed,
            starts=starts,
            deadline=deadline,
            executor=executor,
            x0=first,
            polish=polish,
            progress=progress,
        )
    if isinstance(problem, BilinearProgram):
        result = evolve(result, x=result.x[: problem.sizes[0]], y=result.x[problem.sizes[0] :])
    return evolve(result, elapsed=deadline.elapsed)


def _solve_fractional(problem: FractionalProgram, deadline: Deadline) -> Result:
    try:
        with deadline.binding():
            found = ParametricSearch(problem).run(stop=limits(5000, deadline.left))
    except OutOfTime as late:  # before the first feasible point
        x = origin_of(problem.domain.region)
        found = Result(x=x, fun=math.nan, status=Status.TIME_LIMIT, message=str(late), nit=0)
    return evolve(found, violation=problem.violation(found.x), elapsed=deadline.elapsed)
