"""The structured solver, its proofs and its limits, against closed forms and Clarabel."""

import logging
import subprocess
import sys
from fractions import Fraction

import flint
import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings, strategies as st

import quasiopt as q
from benchmarks.references.long_runs import long_cases, proximal_point
from benchmarks.references.worst_cases import accelerated, constant, descent, simple_weights
from quasiopt import function_classes as classes, theory
from quasiopt._theory.worst_case import read_question
from quasiopt.framework.runtime import free_memory
from quasiopt.framework.theory.analyses.paths import follow
from quasiopt.framework.theory.analyses.worst_case import estimation_of
from quasiopt.framework.theory.programs import limits, semidefinite, solving, structured
from quasiopt.framework.theory.programs.factored import functions_of
from quasiopt.framework.theory.programs.structured import Rounds
from quasiopt.framework.theory.programs.working_set import WorkingSet
from quasiopt.framework.theory.proofs import search
from quasiopt.framework.theory.proofs.long_proofs import sum_of_squares
from quasiopt.framework.theory.symbols.algebra import Vector, total

N = 28


def program_of(method, **arguments):
    setting, question = read_question(method, **arguments)
    (trace,) = follow(setting, question.steps, question.quantities).traces
    return estimation_of(trace, question).program


def plain(step, weight=0.0):
    return lambda p: descent(p.oracle, constant(step), constant(weight))


def fista(problem):
    return accelerated(problem.oracle, problem.feasible_set, momentum=simple_weights)


@pytest.fixture
def without_clarabel(monkeypatch):
    monkeypatch.setattr(semidefinite, "solve_conic", None)


@q.as_method
def forward_backward(x, f, h, steps, weights):
    previous = x
    for step, weight in zip(steps, weights, strict=True):
        yield x
        y = x + weight * (x - previous)
        previous, x = x, h.prox(y - step * f.gradient_at(y), step)
    yield x


SETTINGS = [
    {"functions": "smooth"},
    {"functions": "smooth", "measure": "gradient", "initial": "value"},
    {"functions": "smooth", "strong_convexity": 0.1, "measure": "distance"},
    {"functions": "smooth", "strong_convexity": 0.1, "measure": "contraction"},
    {"functions": "smooth", "with_penalty": True},
    {"functions": "smooth", "with_set": True},
    {"functions": "smooth", "relative_noise": 0.2},
    {"functions": "convex"},
    {"functions": "nonconvex", "measure": "gradient", "initial": "value", "at": "best"},
    {"functions": classes.PolyakLojasiewicz(0.1), "initial": "value"},
    {"functions": classes.QuadraticUpperBound()},
    {"functions": classes.Cocoercive(), "measure": "gradient"},
    {"functions": [classes.Monotone(0.1, 1), classes.Monotone()], "measure": "distance"},
]


@settings(max_examples=settings().max_examples // 2)
@given(
    st.sampled_from(SETTINGS),
    st.lists(st.tuples(st.integers(2, 15), st.integers(0, 6)), min_size=1, max_size=6),
)
def test_the_structured_solver_agrees_with_clarabel(setting, tenths):
    def method(p):
        second = p.terms[1] if isinstance(setting["functions"], list) else p.feasible_set
        first = p.terms[0] if isinstance(setting["functions"], list) else p.oracle
        return forward_backward(first, second, *np.transpose(tenths) / 10)

    program = program_of(method, steps=len(tenths), **setting)
    found = Rounds(WorkingSet(program)).solve()
    assert found.bound == pytest.approx(semidefinite.solve(program).bound, rel=1e-6, abs=1e-6)


@pytest.mark.usefixtures("without_clarabel")
@pytest.mark.parametrize("name", [name for name, c in long_cases(N).items() if c.closed_form])
def test_a_long_run_has_its_closed_form_a_witness_and_a_proof(name):
    case = long_cases(N)[name]
    found = case.ours()
    assert found.bound == pytest.approx(case.closed_form, rel=1e-7)
    assert found.attained == pytest.approx(case.closed_form, rel=1e-4)
    assert case.closed_form < theory.load_proof(found.proof.to_json()).bound < 1.001 * found.bound


@pytest.mark.usefixtures("without_clarabel")
@pytest.mark.parametrize(
    ("method", "setting", "expected"),
    [
        (fista, {"with_penalty": True, "steps": 14}, 2 / (14**2 + 5 * 14 + 2)),
        (fista, {"with_set": True, "steps": 14}, 2 / (14**2 + 5 * 14 + 2)),
        (plain(1), {"initial": "value", "measure": "gradient"}, 2 / (2 * N + 1)),
        (plain(1e-3), {"functions": classes.Smooth(0, 1e3)}, 1e3 / (4 * N + 2)),
        (plain(2.2), {}, 1.2 ** (2 * N) / 2),
        (plain(1), {"strong_convexity": 0.2, "measure": "distance"}, 0.8 ** (2 * N)),
        (
            plain(1),
            {"functions": "nonconvex", "initial": "decrease", "measure": "gradient", "at": "best"},
            4 / (3 * N),
        ),
    ],
)
def test_sums_free_vectors_and_extreme_scales_are_solved_and_proved(method, setting, expected):
    found = theory.worst_case(method, **{"steps": N, "functions": "smooth"} | setting)
    assert found.bound == pytest.approx(expected, rel=1e-6)
    assert found.attained == pytest.approx(expected, rel=1e-3)
    assert found.proof.check()


def test_conditions_between_distant_points_are_added_where_they_lower_the_bound():
    program = program_of(plain(1, 0.5), steps=12, functions="smooth")
    expected = semidefinite.solve(program).bound
    assert WorkingSet(program).solve()[0].value > 1.005 * expected
    assert Rounds(WorkingSet(program)).solve().bound == pytest.approx(expected, rel=1e-6)


def test_a_stalled_bound_is_returned_only_if_there_is_no_other_solver(monkeypatch):
    monkeypatch.setattr(structured, "_MOST_STALLS", 0)
    program = program_of(plain(1, 0.5), steps=12, functions="smooth")
    assert Rounds(WorkingSet(program)).solve(budget=1e30) is None
    assert Rounds(WorkingSet(program)).solve().bound > semidefinite.solve(program).bound


def test_a_program_over_its_budget_goes_to_clarabel_and_is_still_proved_quickly(monkeypatch):
    monkeypatch.setattr(solving, "_BUDGET", -1)
    monkeypatch.setattr(search, "_LONGEST_SEARCH", 0)
    for functions, expected in (("smooth", 1 / 98), ("quadratic", (48 / 49) ** 48 / 98)):
        found = theory.worst_case(plain(1), steps=24, functions=functions)
        assert float(found.proof.bound) == pytest.approx(expected, rel=1e-3)


@pytest.mark.usefixtures("without_clarabel")
def test_a_long_run_without_a_bound_is_refused():
    with pytest.raises(q.InputError, match="unbounded"):
        theory.worst_case(plain(0.1), steps=N, functions=classes.Convex())


def test_the_functions_have_the_values_of_their_expressions():
    program = program_of(
        fista, steps=2, functions="smooth", strong_convexity=0.1, with_penalty=True
    )
    functions, names = functions_of(program)
    rng = np.random.default_rng(0)
    factor, numbers = rng.normal(size=(len(program.basis), 3)), rng.normal(size=len(names))
    symbols = {name: row @ factor for name, row in program.rows.items()}
    symbols |= dict.fromkeys(program.zeros, 0.0) | dict(zip(names, numbers, strict=True))

    def value(expression):
        terms = expression.expand().items()
        return sum(float(c) * np.sum(np.prod([symbols[n] for n in m], axis=0)) for m, c in terms)

    slacks = [*(one.relation.slack for one in program.conditions), program.objective]
    expected, everything = list(map(value, slacks)), np.arange(len(slacks))
    merged = functions[everything]
    assert merged.left.shape[0] < functions.left.shape[0]
    for one in (functions, merged):
        assert one.at(factor, numbers)[0] == pytest.approx(expected)
    assert functions.total(everything).at(factor, numbers) == pytest.approx(everything @ expected)


def test_a_definite_matrix_is_exactly_its_sum_of_squares_and_a_singular_one_has_none():
    vectors = list(map(Vector.named, "uvw"))
    hilbert = [[Fraction(10 ** (3 * (i + j)), i + j + 1) for j in range(3)] for i in range(3)]
    matrix = flint.fmpq_mat([[flint.fmpq(*c.as_integer_ratio()) for c in row] for row in hilbert])
    squares = sum_of_squares(matrix, vectors)
    form = total(c * (vectors[i] @ vectors[j]) for (i, j), c in np.ndenumerate(hilbert))
    assert all(c > 0 for c, _ in squares)
    assert total(c * v**2 for c, v in squares).expand() == form.expand()
    for rows in ([[1, 1], [1, 1]], [[1, 2], [2, 1]], [[1, 0], [0, 0]]):
        assert sum_of_squares(flint.fmpq_mat(rows), vectors[:2]) is None


def test_a_long_proof_fails_with_a_lower_bound_or_without_a_square():
    proof = theory.worst_case(lambda p: proximal_point(p.oracle), steps=N, functions="smooth").proof
    assert proof.check()
    assert not evolve(proof, bound=proof.bound - Fraction(1, 10**20)).check()
    assert not evolve(proof, squares=proof.squares[:-1]).check()


def test_a_solve_is_quiet_unless_it_is_verbose(capsys):
    for steps, solver in ((2, "Clarabel, iteration 1"), (N, "inequalities, iteration 1")):
        theory.worst_case(plain(1), steps=steps, functions="smooth", verbose=True)
        assert solver in capsys.readouterr().out
        theory.worst_case(plain(1), steps=steps, functions="smooth")
        assert capsys.readouterr() == ("", "")
    assert not logging.getLogger("quasiopt.theory").handlers


def test_ctrl_c_ends_a_long_solve(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(np.linalg, "cholesky", interrupt)
    with pytest.raises(KeyboardInterrupt):
        theory.worst_case(plain(1), steps=N, functions="smooth")


@pytest.mark.parametrize(
    ("arguments", "what"),
    [
        ({"steps": 1000}, "on 1,000 points needs about 4.1 GB"),
        ({"steps": 60, "with_penalty": True}, "on 123 points"),
        ({"steps": 50, "functions": "quadratic"}, "dense program of 52 vectors"),
    ],
)
def test_a_program_beyond_the_free_memory_is_refused_with_the_figures(arguments, what, monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 150 * 10**6)
    with pytest.raises(q.InputError, match=f"{what}.* and 150 MB are free"):
        theory.worst_case(fista, **{"functions": "smooth"} | arguments)


def test_a_working_set_beyond_the_free_memory_is_refused(monkeypatch):
    working = WorkingSet(program_of(plain(1), steps=N, functions="smooth"))
    working.use_all()
    monkeypatch.setattr(limits, "free_memory", lambda: 0)
    with pytest.raises(q.InputError, match="871 inequalities"):
        working.solve()


def test_a_containers_limit_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(free_memory, "_CONTROL_GROUPS", [(tmp_path, "memory.max", "anon")])
    (tmp_path / "memory.stat").write_text("anon 300\nfile 500\n")
    (tmp_path / "memory.max").write_text("1000\n")
    assert free_memory.free_memory() == 700
    (tmp_path / "memory.max").write_text("max\n")
    assert free_memory.free_memory() > 10**6


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("kind", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_counts(kind, used):
    script = (
        "import psutil, resource\n"
        "from quasiopt.framework.runtime.free_memory import free_memory\n"
        f"limit = psutil.Process().memory_info().{used} + 10**8\n"
        f"resource.setrlimit(resource.{kind}, (limit, limit))\n"
        "print(free_memory())"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(1e8, 0.1)
