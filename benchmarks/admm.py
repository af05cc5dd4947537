"""The published ADMM: its presets, and its untuned form beside Ipopt from the same start."""

import statistics
from collections.abc import Iterator
from functools import partial

import numpy as np

import quasiopt as q
from benchmarks.data import DATA
from benchmarks.harness import Timing, row, timed
from benchmarks.references.quadratic import Instance, ipopt_from
from quasiopt.framework.utils.arrays import Array

_MOST_VARIABLES = 60


def _untuned(instance: Instance) -> Array | None:
    result = q.PenaltyADMM(instance.problem()).run(instance.middle())
    return result.x if result.success else None


def _summary(instances: list[Instance], runs: list[Timing[Array | None]]) -> str:
    excesses = np.array([one.excess(run.value) for one, run in zip(instances, runs, strict=True)])
    return (
        f"{np.isfinite(excesses).sum()} converge; {(excesses <= 1e-4).sum()} to the best known "
        f"value, and {(excesses < -1e-6).sum()} below it"
    )


def _median(runs: list[Timing[Array | None]]) -> Timing[None]:
    return Timing(None, statistics.median(run.seconds for run in runs))


def untuned(quick: bool) -> Iterator[str]:
    """A run converges if it claims success, and its point is feasible to 1e-6."""
    read = [Instance.read(path) for path in sorted((DATA / "qcqp").glob("*.json"))]
    small = [one for one in read if one.box.shape[1] <= _MOST_VARIABLES][:: 6 if quick else 1]
    rescaled = [one.rescaled(seed) for seed, one in enumerate(small)]
    for units, instances in (("as published", small), ("rescaled by 1e-3 to 1e3", rescaled)):
        ours = [timed(partial(_untuned, one), most=1) for one in instances]
        theirs = [timed(partial(ipopt_from, one, one.middle()), most=1) for one in instances]
        yield row(
            f"Untuned, {len(instances)} small QCQPs {units}, from the middle of the box (median)",
            _median(ours),
            _summary(instances, ours),
            "Ipopt",
            _median(theirs),
            _summary(instances, theirs),
        )


def untuned_on_published_families(quick: bool) -> Iterator[str]:
    """From the published starts. The peer is `solve` from the same start."""
    seeds = range(2 if quick else 5)
    families = {
        "bilinear programs (30, 20, 5)": [
            (q.BilinearProgram.generate(30, 20, 5, seed), np.zeros(50)) for seed in seeds
        ],
        "bilinear programs (120, 80, 20)": [
            (q.BilinearProgram.generate(120, 80, 20, seed), np.zeros(200)) for seed in seeds
        ],
        "sums of ratios (200, 100, 50)": [q.SumOfRatios.generate(200, 100, 50, s) for s in seeds],
        "QCQPs (200, 20)": [
            (q.QCQP.generate(200, 20, seed), np.random.default_rng(seed).uniform(-1, 1, 200) / 100)
            for seed in seeds
        ],
    }
    for name, cases in families.items():
        ours = [timed(lambda: q.PenaltyADMM(one).run(x0), most=1) for one, x0 in cases]
        theirs = [timed(lambda: q.solve(one, x0=x0, starts=1), most=1) for one, x0 in cases]
        summaries = [
            f"{sum(run.value.success for run in runs)} of {len(runs)} converge; "
            f"median value {statistics.median(run.value.fun for run in runs):.4g}"
            for runs in (ours, theirs)
        ]
        case = f"Untuned, {name} (median)"
        yield row(case, _median(ours), summaries[0], "Our `solve`", _median(theirs), summaries[1])


def presets(quick: bool) -> Iterator[str]:
    """The published experiment on the inner method, to an accuracy of 1e-5."""
    sizes, most = (30, 20, 5) if quick else (120, 80, 20), 2000
    programs = [q.BilinearProgram.generate(*sizes, seed) for seed in range(10)]
    stop, penalties = q.AccuracyBelow(1e-5) | q.MaxIterations(most), q.Penalties(1e4, 1e2, 10)
    for number in range(1, 5):
        methods = [
            q.PenaltyADMM(p, penalties, q.BlockExtrapolation.preset(number), round_length=most)
            for p in programs
        ]
        run = timed(lambda: [one.run(np.zeros(sizes[0]), stop=stop) for one in methods], most=1)
        counts = [r.nit if r.status is q.Status.STALLED else most for r in run.value]
        yield row(
            f"ADMM-{number} on {sizes}, 10 seeds, to accuracy 1e-5",
            run,
            f"median {statistics.median(counts):.0f} iterations ({min(counts)} to {max(counts)}); "
            f"{sum(count < most for count in counts)} arrive",
        )


CASES = dict.fromkeys([presets, untuned, untuned_on_published_families], "The published ADMM")
