"""Imports point one way, and only the optimality tests make a success."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["framework", "problems", "algorithms", "interface"]
# A room may import those before it in its list, and none after it.
ORDERS = [
    LAYERS,
    ["algorithms.local", "algorithms.optimality", "algorithms.drivers"],
    ["algorithms.quasiconvex", "algorithms.proximal", "algorithms.admm", "algorithms.local"],
    ["algorithms.optimality", "algorithms.fractional", "algorithms.drivers"],
    ["interface._cvxpy", "interface._calls", "interface._comparison", "interface._cli"],
    ["interface._io", "interface._cli"],
    ["interface._portfolio", "interface._cli"],
    ["interface._theory", "interface.theory", "interface.testing", "interface._cli"],
    [
        f"framework.theory.{room}"
        for room in ("symbols", "classes", "tracing", "programs", "proofs", "analyses")
    ],
]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8")
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*.py")
}


def imports(source):
    """The modules that `source` imports when it runs, in functions too."""
    tree = ast.parse(re.sub(r"if TYPE_CHECKING:\n(    .*\n|\n)+", "", source))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "use absolute imports"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, *parts in (name.split(".") for name in names):
            if package == "quasiopt":
                name = ".".join(parts if parts and parts[0] in LAYERS else ["interface", *parts])
                yield name if name in SOURCES else name.rpartition(".")[0] or name


GRAPH = {module: set(imports(source)) for module, source in SOURCES.items()}


def is_in(module, room):
    return f"{module}.".startswith(f"{room}.")


@pytest.mark.parametrize("order", ORDERS, ids=" < ".join)
def test_no_room_imports_one_above_it(order):
    for place, room in enumerate(order):
        modules = [module for module in GRAPH if is_in(module, room)]
        assert modules
        for module in modules:
            upward = [one for one in GRAPH[module] for up in order[place + 1 :] if is_in(one, up)]
            assert not upward, module


def test_there_is_no_cycle():
    try:
        TopologicalSorter(GRAPH).prepare()
    except CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))


def test_only_the_optimality_tests_grant_a_success():
    grants = re.compile(
        r"(?<!is )(?<!is not )(Status\.CONVERGED|Assurance\.GLOBAL|Reason\.(GAP_CLOSED|PROVED_\w+))"
        r"(?=[,)]\s*[\"'f\w]*[=\"']|\))"
    )
    rooms = ["algorithms.local", "algorithms.drivers", "interface._calls", "interface._cvxpy"]
    for module, source in SOURCES.items():
        if any(is_in(module, room) for room in rooms):
            lines = [
                line for line in source.splitlines() if re.search(r"Halt\(|Claim\(|=[A-Z]", line)
            ]
            assert not [line for line in lines if grants.search(line)], module
    assert grants.search('raise Halt(Status.CONVERGED, "done")')
    assert grants.search("evolve(result, guarantee=Assurance.GLOBAL)")


def test_the_check_sees_every_form_of_import():
    source = (
        "import quasiopt\n"
        "def f():\n from quasiopt.problems import known\n"
        "import quasiopt.algorithms.local.sqp\n"
        "from quasiopt.framework.state import State\n"
    )
    expected = {"interface", "problems.known", "algorithms.local.sqp", "framework.state"}
    assert set(imports(source)) == expected
