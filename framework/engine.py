"""The one engine: a method is an iterator of frozen states, and `run` drives any of them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from time import perf_counter
from typing import Any, ClassVar, Generic, TypeVar

from quasiopt.framework import compatibility
from quasiopt.framework.best import distance_outside, is_better, set_of, values_can_rank
from quasiopt.framework.component import Component
from quasiopt.framework.result import CUT_SHORT, Assurance, Halt, Result, Stationary, Status
from quasiopt.framework.runtime.checkpoint import Checkpoint, Progress, Recorder, checkpoint_of
from quasiopt.framework.runtime.history import History
from quasiopt.framework.runtime.inventory import Inventory
from quasiopt.framework.runtime.log import IterationLog
from quasiopt.framework.runtime.run import Run, current_run
from quasiopt.framework.runtime.stop_memory import StopMemory
from quasiopt.framework.sets.base import Projector
from quasiopt.framework.state import State, objective_of, violation_of
from quasiopt.framework.stopping import MaxIterations, Stop
from quasiopt.framework.utils.arrays import keep_heap_for
from quasiopt.framework.utils.errors import InputError, OutOfTime, SolverError, UnusableStart
from quasiopt.framework.utils.validators import check_kind

S = TypeVar("S", bound=State)

_DEFAULT_STOP = MaxIterations(1000)


class Method(Component, ABC, Generic[S]):
    """An algorithm: frozen configuration that gives a first state and a step.

    Everything that changes during a run lives in the states, or in components, which each run
    renews. So one method object can be run many times, also from several threads.

    Attributes:
        stays_feasible: Set it to True if every iterate lies in the method's set. Otherwise `run`
            tests the start and the point that it returns, at the cost of a projection each.
    """

    stays_feasible = False
    _is_resumable: ClassVar[bool] = True

    @abstractmethod
    def start(self, *args: Any, **kwargs: Any) -> S:
        """State 0, from the starting point that was given to `iterate` or `run`."""

    @abstractmethod
    def advance(self, state: S) -> S:
        """The state after `state`. Raise `Halt` to end the run instead.

        The engine calls it on the run's own copy of the method. To continue a run, use `resume`.
        """

    def prefers(self, state: S, best: S) -> bool:
        """Whether `state` should replace `best` as the run's answer.

        By default it should if it has less `violation`, or is as feasible and has a lower value.
        Where values are random estimates, or leave out a penalty, the latest state is kept.
        """
        if is_better(state, best):
            return True
        # If values cannot rank, each state has replaced the one before, so no other need be asked.
        return state.k == best.k + 1 and not values_can_rank(self)

    def iterate(self, *start: Any, **named: Any) -> Iterator[S]:
        """The states of a new run, state 0 first. The arguments are those of `start`.

        It ends when the method has succeeded, or its generator returns. A failure raises `Halt`.
        """
        if current_run() is not None or not self._is_resumable:  # it is a part of another run
            method = self.fresh()
            return method._states(method._first(*start, **named))
        with Run() as run:
            own: Method[S] = Inventory(self, run).method
            return own._states(own._first(*start, **named))

    def run(
        self,
        *start: Any,
        stop: Stop = _DEFAULT_STOP,
        observers: Iterable[Callable[[S], object]] = (),
        verbose: bool | None = None,
        **named: Any,
    ) -> Result:
        """Iterate until `stop` or the method ends the run, and return the best iterate.

        Each observer is called with every state, and may raise `StopIteration` to end the run.
        Ctrl-C ends it too. Either way the best point so far is returned. `verbose` prints a table
        of the iterations, unless `start` has a parameter of that name, which then gets it.
        """
        check_kind(stop, "stop", Stop)
        stop = self._default_stop if stop is _DEFAULT_STOP else stop
        if verbose is not None and compatibility.start_takes_verbose(self.start):
            named["verbose"] = verbose
        elif verbose:
            log = IterationLog()
            return log.finish(
                Method.run(self, *start, stop=stop, observers=[log, *observers], **named)
            )
        with Run() as run:
            recorder = None
            if self._is_resumable:
                inventory = Inventory(self, run)
                recorder = Recorder(inventory, StopMemory(stop), (start, named))
                method, stop = inventory.method, recorder.stops.stop
            else:
                method, stop = self.fresh(), stop.fresh()
            progress = _at_start(method, method._first(*start, **named))
            history = History(nfev=run.nfev, seconds=run.seconds)
            ending = _drive(method, progress, stop, observers, history, run, recorder)
            return _result(method, progress, ending, history, run, recorder)

    def resume(
        self,
        result: Result,
        *,
        stop: Stop = _DEFAULT_STOP,
        observers: Iterable[Callable[[S], object]] = (),
    ) -> Result:
        """Continue a run, with the iterates, counts and history that it would have had unbroken.

        A result can be resumed any number of times, also after it has been pickled. It does not
        hold the method, so in another process build the same method again. Only the classes of
        its parts are compared with the result's: that the data are the same is up to you.

        Args:
            result: What `run` or `resume` returned.
            stop: When to stop now. Iterations count from the first start, and a `TimeLimit` from
                this call. A rule such as `Stall` keeps its memory, if the earlier run had one too.
            observers: Each is called with every new state.

        Returns:
            The result of the whole run.

        Raises:
            InputError: The method has parts of other classes, or the state cannot be reached again.

        Examples:
            >>> bowl = q.FunctionOracle(lambda x: x @ x / 2, lambda x: x)
            >>> method = q.ProximalGradient(bowl, step=q.ConstantStep(0.5))
            >>> first = method.run([8.0], stop=q.MaxIterations(1))
            >>> method.resume(first, stop=q.MaxIterations(3)).history["value"]
            array([32. ,  8. ,  2. ,  0.5])
        """
        check_kind(result, "result", Result)
        check_kind(stop, "stop", Stop)
        stop = self._default_stop if stop is _DEFAULT_STOP else stop
        checkpoint = checkpoint_of(result)
        inventory, progress = checkpoint.take_live(self) or (None, None)
        with Run() if inventory is None else inventory.run as run:
            if inventory is None or progress is None:
                inventory, progress = _rebuilt(Inventory(self, run), checkpoint)
            run.count_from(checkpoint.calls, checkpoint.seconds)
            recorder = Recorder(inventory, StopMemory(stop), checkpoint)
            method, stop = inventory.method, recorder.stops.stop
            history = result.history._continued(nfev=run.nfev, seconds=run.seconds)
            ending = _drive(method, progress, stop, observers, history, run, recorder)
            return _result(method, progress, ending, history, run, recorder)

    @property
    def _default_stop(self) -> Stop:
        return _DEFAULT_STOP

    def _reported(self, result: Result) -> Result:
        """The result in the user's terms, for a method that iterates on a reformulation."""
        return result

    def _first(self, *args: Any, **kwargs: Any) -> S:
        try:
            return self.start(*args, **kwargs)
        except Halt as halt:  # there is no best point yet to return
            if halt.status in CUT_SHORT:  # an enclosing run's limit, and no fault of the start
                raise
            raise UnusableStart(f"cannot start from this point: {halt.message}") from None

    def _states(self, state: S) -> Iterator[S]:
        try:
            while True:
                yield state
                state = self.advance(state)
        except Halt as halt:
            if not (halt.status.success or halt.status is Status.FINISHED):
                raise


class Stage(Method[S]):
    """A method inside a one-call solver. Nobody resumes it, so its runs keep no checkpoint."""

    _is_resumable = False


def _at_start(method: Method[S], state: S) -> Progress:
    # A start outside the set may have a lower value than any point inside.
    return Progress(state, state, distance_outside(state, _set_to_test(method, state)) > 0)


def _drive(
    method: Method[S],
    progress: Progress,
    stop: Stop,
    observers: Iterable[Callable[[S], object]],
    history: History,
    run: Run,
    recorder: Recorder | None = None,
) -> Halt:
    """The only driver loop. It updates `progress`, and says why the run ended."""
    state, observers = progress.state, tuple(observers)
    is_new = not history._ends_at(state.k)  # a resumed run has reported its first state already
    keep_heap_for(state.x)
    try:
        while True:
            if is_new:
                history(state)
                if progress.is_best_outside:
                    history._forget_best()
            run.is_counting = False  # what observers ask an oracle is no cost of the method
            for observer in observers if is_new else ():
                observer(state)
            if ending := stop.check(state):
                if ending is True:  # type: ignore[comparison-overlap]
                    raise InputError("a stopping rule's `check` must return a Halt or None")
                return ending
            run.is_counting = is_new = True
            if recorder is not None and perf_counter() > recorder.due:
                recorder.save(progress)
            progress.step_from = state, run.calls
            progress.state = state = method.advance(state)
            if method.prefers(state, progress.best) or progress.is_best_outside:
                progress.best, progress.is_best_outside = state, False
            progress.step_from = None
    except Halt as halt:
        return halt
    except StopIteration:
        return Halt(Status.STOPPED, "an observer or a rule raised StopIteration")
    except KeyboardInterrupt:
        return Halt(Status.INTERRUPTED, "interrupted; this is the best point so far")
    except OutOfTime as error:
        return Halt(Status.TIME_LIMIT, str(error))
    except SolverError as error:
        return Halt(Status.SUBPROBLEM_FAILED, str(error))
    finally:
        run.is_counting = True


def _rebuilt(inventory: Inventory, checkpoint: Checkpoint) -> tuple[Inventory, Progress]:
    """Bring a new run to the checkpoint: load its snapshot, and replay any steps after that."""
    method, progress = inventory.method, checkpoint.restore(inventory)
    if progress is None:
        start, named = checkpoint.first_arguments()
        progress = _at_start(method, method._first(*start, **named))
    ending = _drive(method, progress, MaxIterations(checkpoint.k), (), History(), inventory.run)
    if ending.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    checkpoint.check_replayed(progress.state)
    return inventory, progress


def _result(
    method: Method[S],
    progress: Progress,
    ending: Halt,
    history: History,
    run: Run,
    recorder: Recorder | None,
) -> Result:
    state = progress.state
    # A claim of stationarity is about the last state, whatever its value.
    best = state if isinstance(ending, Stationary) else progress.best
    best, violation, remark = _feasible_choice(method, best, state)
    value = float(objective_of(best))
    y, bound = getattr(best, "y", None), getattr(state, "lower_bound", None)
    guarantee = Assurance.STATIONARY if isinstance(ending, Stationary) else Assurance.HEURISTIC
    if bound is not None and ending.status is Status.CONVERGED:
        guarantee = Assurance.GLOBAL
    history._close(None if recorder is None else recorder.checkpoint(progress))
    run.ended_at = state.k
    result = Result(
        x=best.x.copy(),
        y=None if y is None else copy.copy(y),
        fun=value,
        violation=violation,
        bound=bound,
        gap=None if bound is None else max(value - bound, 0.0),
        guarantee=guarantee,
        status=ending.status,
        message=ending.message + remark,
        reason=ending.reason,
        nit=state.k,
        nfev=run.calls,
        elapsed=run.seconds(),
        history=history,
        state=state,
    )
    return method._reported(result)


def _set_to_test(method: Method[S], state: S) -> Projector | None:
    return None if method.stays_feasible else set_of(state, method)


def _feasible_choice(method: Method[S], best: S, last: S) -> tuple[S, float, str]:
    """The state to return, its violation, and a remark for the message if it needs one."""
    region = _set_to_test(method, best)
    if not distance_outside(best, region):
        return best, violation_of(best), ""
    distance = distance_outside(last, region)
    remark = "; this is the last iterate, since the best value was outside the set"
    if distance:
        remark = f"; this is the last iterate, and it lies {distance:.3g} outside the set"
    return last, distance, remark


def until_finished(method: Method[S], limit: int, *start: Any) -> Iterator[S]:
    """The states of a method that is one stage of another: up to `limit`, or until it ends."""
    try:
        yield from islice(method.iterate(*start), limit)
    except Halt as halt:
        if halt.status not in (Status.STALLED, Status.FINISHED):
            raise
