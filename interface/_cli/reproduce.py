"""`quasiopt reproduce`."""

from argparse import Namespace
from typing import Any

import quasiopt as q
from quasiopt._cli.options import add_reader, add_workers, command, complete, returns_of
from quasiopt._cli.workers import executor_of, progress_bar
from quasiopt._experiments import admm, portfolios, quasiconvex
from quasiopt._experiments.base import Experiment, Setting
from quasiopt._io.report import Report
from quasiopt.framework.runtime.parallel import gathered

EXPERIMENTS: dict[str, Experiment] = (
    quasiconvex.EXPERIMENTS | admm.EXPERIMENTS | portfolios.EXPERIMENTS
)


def register(commands: Any) -> None:
    listing = "".join(f"  {name:16}{one.title}\n" for name, one in EXPERIMENTS.items())
    parser = command(
        commands,
        "reproduce",
        _reproduce,
        "equal-sparsity --prices prices.csv --plot figure.png",
        f"experiments:\n{listing}\n",
    )
    parser.add_argument(
        "name", choices=EXPERIMENTS, metavar="NAME", help="an experiment, from the list below"
    )
    parser.add_argument(
        "--size", choices=["quick", "published"], default="quick", help="(default quick)"
    )
    add_workers(parser)
    add_reader(parser, "--prices")


def _reproduce(arguments: Namespace) -> Report:
    """Run one of the published experiments."""
    experiment, published = EXPERIMENTS[arguments.name], arguments.size == "published"
    returns, notes = None, [f"All data here is generated, from seed {arguments.seed}."]
    if arguments.files:
        if experiment.market is None:
            raise q.InputError(
                f"{arguments.name} generates its own problems, and takes no --prices"
            )
        table, notes = returns_of(arguments)
        periods, assets = experiment.market[published]
        returns = complete(table.iloc[-periods:]).to_numpy()[:, :assets]
        if len(returns) < min(periods, 26):
            raise q.InputError(
                f"{arguments.name} needs {min(periods, 26)} periods, got {len(returns)}"
            )
        notes.append(f"used the last {len(returns)} periods of the first {returns.shape[1]} assets")
    elif experiment.market:
        returns = q.generate_returns(*experiment.market[published], arguments.seed)
        notes = [
            f"This market of {returns.shape[1]} assets is generated, from seed {arguments.seed}."
        ]
    notes.append(f"Published, on other data: {experiment.finding}")
    setting = Setting(published, arguments.seed, returns)
    tasks = experiment.tasks(setting)
    with executor_of(arguments) as executor, progress_bar(arguments.name) as progress:
        outcomes = gathered(experiment.run, setting, tasks, executor, progress)
    interrupted = len(outcomes) < len(tasks)
    notes += [f"interrupted after {len(outcomes)} of {len(tasks)} runs"] * interrupted
    rows = [row for outcome in outcomes for row in outcome.rows]
    return Report(
        {experiment.title: rows},
        notes,
        lambda figure: experiment.draw(figure, outcomes),
        interrupted=interrupted,
    )
