"""Imports point one way: framework ← problems ← algorithms ← interface."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["framework", "problems", "algorithms", "interface"]


def layers_imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "use absolute imports"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        else:
            continue
        for package, part, *_ in (f"{name}.".split(".") for name in names):
            if package == "quasiopt":
                yield part if part in LAYERS else "interface"


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_no_layer_imports_one_above_it(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1])
    paths = list((ROOT / layer).rglob("*.py"))
    assert paths
    for path in paths:
        assert set(layers_imported(path.read_text("utf-8"))) <= allowed, path


def test_the_check_sees_every_form_of_import():
    source = (
        "import quasiopt\ndef f():\n from quasiopt import problems\nimport quasiopt.algorithms.x"
    )
    assert set(layers_imported(source)) == {"interface", "problems", "algorithms"}
