"""Runs the examples in the docstrings, and checks that the public functions have one."""

import doctest
import importlib
import inspect
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import quasiopt as q
from quasiopt import plots, testing, theory

ROOT = Path(__file__).parents[1]
FILES = [
    path.relative_to(ROOT)
    for room in ("framework", "problems", "algorithms", "interface")
    for path in sorted((ROOT / room).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]
COMPONENTS = [q.Oracle, q.StepRule, q.ExtrapolationRule, q.Projector, q.PotentialFunction]
METHODS = [q.EiQSG, q.PdEiQSG, q.ProximalGradient, q.ProximalADMM, q.PenaltyADMM, q.ParametricGrid]


@pytest.mark.parametrize("path", FILES, ids=Path.as_posix)
def test_the_examples_print_what_they_say(path, tmp_path, monkeypatch, unshrunk):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    parts = [part for part in path.with_suffix("").parts if part not in ("interface", "__init__")]
    module = importlib.import_module(".".join(["quasiopt", *parts]))
    names = {"q": q, "np": np, "testing": testing, "theory": theory, "plots": plots, "Path": Path}
    outcome = doctest.testmod(module, globs=names, optionflags=doctest.ELLIPSIS)
    assert outcome.attempted
    assert not outcome.failed


def test_each_public_function_component_and_method_has_an_example():
    public = [
        getattr(module, name) for module in (q, testing, theory, plots) for name in module.__all__
    ]
    wanted = [*filter(inspect.isfunction, public), *COMPONENTS, *METHODS]
    assert [one.__name__ for one in wanted if ">>> " not in one.__doc__] == []
