import csv
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import quasiopt as q
from benchmarks.data import prices_path, stock_returns
from benchmarks.references.quasiconvex import three_risk
from quasiopt._cli.main import main
from quasiopt._cli.reproduce import EXPERIMENTS
from tests.interface.test_read_problem import QPLIB

NAMES = ["=SUM(A1)", "$x$", "[red]", "_\x1b[2J", "株式", "F"]
MARKET = q.generate_returns(40, 6)


@pytest.fixture
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = 50 * np.cumprod(1 + np.r_[0 * MARKET[:1], MARKET], axis=0)
    pd.DataFrame(values, pd.date_range("2020-01-03", periods=41, freq="7D"), NAMES).to_csv("p.csv")
    return tmp_path / "p.csv"


@pytest.fixture
def run(capsys):
    def run(*words, code=0):
        try:
            status = main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert status == code, err
        return (
            json.loads(out, parse_constant=pytest.fail) if "--json" in words and out else out + err
        )

    return run


@pytest.mark.parametrize("name", ["demo", "portfolio", "backtest", "solve", "verify", "reproduce"])
def test_each_help_has_an_example(run, name):
    assert f"example:\n  quasiopt {name} " in run(name, "--help")


def test_the_demo_says_that_its_data_is_generated(run):
    assert "generated" in run("demo")


@pytest.mark.parametrize("index", [1, 4])
def test_the_demo_on_real_prices_matches_cvxpy(data, run, index):
    (result,) = run("demo", "--prices", prices_path(index), "--json")["tables"]["Result"]
    best = three_risk(stock_returns(index), result["mu1"], result["mu2"])
    assert result["objective"] == pytest.approx(best, rel=1e-6)


def test_names_stay_text_in_every_output(run, prices):
    text = run("portfolio", prices, "--model", "equal", "--csv", "w.csv", "--plot", "w.svg")
    assert all(name in text for name in NAMES[:3])
    assert "\x1b" not in text
    with open("w.csv", encoding="utf-8") as file:
        assert [row[0] for row in csv.reader(file)][:4] == ["asset", "'=SUM(A1)", "$x$", "[red]"]


def test_the_json_is_versioned_and_agrees_with_the_library(run, prices):
    report = run("portfolio", prices, "--model", "mean-variance", "--max-assets", 3, "--json")
    assert (report["format"], report["version"], report["success"]) == ("quasiopt-report", 1, True)
    weights = q.SparseMeanVariance(max_assets=3).fit(MARKET).weights_
    held = {row["asset"]: row["weight"] for row in report["tables"]["Holdings"]}
    assert held == pytest.approx({name: w for name, w in zip(NAMES, weights, strict=True) if w})


def test_a_backtest_sets_models_beside_equal_weights(run, prices):
    words = (
        "backtest",
        prices,
        "--model",
        "minimax,sharpe",
        "--tau",
        0.01,
        "--window",
        20,
        "--json",
    )
    tables = run(*words, "--plot", "b.png")["tables"]
    assert [row["equal"] for row in tables["Returns"]] == pytest.approx(MARKET[20:].mean(axis=1))
    assert list(tables["Returns"][0]) == ["period", "minimax", "sharpe", "equal"]
    assert run(*words, "--jobs", 2)["tables"] == tables
    assert (
        run(*words, "--window", 39)["tables"]["Out of sample, per period"][0]["volatility"] is None
    )


def test_solve_and_its_exit_status(run, tmp_path):
    (tmp_path / "a.qplib").write_text(QPLIB)
    assert run("solve", tmp_path / "a.qplib", "--json")["tables"]["Result"][0][
        "objective"
    ] == pytest.approx(7)
    assert "time limit" in run("solve", tmp_path / "a.qplib", "--time-limit", 0, code=1)


def test_verify_a_users_rules(run, prices):
    prices.with_name("my_rules.py").write_text(
        "import quasiopt as q\n"
        "class Good(q.ExtrapolationRule):\n"
        "    summable = True\n"
        "    def weight(self, context): return 0.01 * 0.5**context.k\n"
        "class Liar(Good):\n"
        "    def weight(self, context): return 1 / (context.k + 1)\n"
    )
    assert "ValueBound" in run("verify", "my_rules:Good", "--examples", 5, "--plot", "v.png")
    assert "declared summable" in run("verify", "my_rules.py:Liar", code=1)
    (found,) = run("verify", "--worst-case", 3, "--json")["tables"]["Worst cases"]
    assert (found["bound"], found["attained"]) == pytest.approx((0.5, 0.5))
    assert "attained" in run("verify", "my_rules:Good", "--worst-case", 3, "--plot", "w.png")
    assert "cannot load" in run("verify", "my_rules:Absent", code=2)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_gives_a_table_and_a_figure(run, tmp_path, name):
    report = run("reproduce", name, "--json", "--plot", tmp_path / "figure.png")
    assert "generated" in report["notes"][0]
    assert len(report["tables"][EXPERIMENTS[name].title]) >= 3
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("portfolio absent.csv", "absent.csv: cannot read"),
        ("portfolio p.csv --tau -1", "tau must be"),
        ("portfolio p.csv --max-assets 0", "--max-assets"),
        ("portfolio p.csv --model equal --tau 1", "--tau does not apply"),
        ("portfolio p.csv --csv ./p.csv", "would overwrite an input"),
        ("portfolio p.csv --csv nowhere/w.csv", "folder that exists"),
        ("portfolio p.csv --plot w.txt", "--plot must end in"),
        ("backtest p.csv", "window is 52, but returns have only 40"),
        ("backtest p.csv --model best", "no model 'best'"),
        ("solve p.csv", "neither JSON nor QPLIB"),
        ("reproduce qcqp --prices p.csv", "takes no --prices"),
    ],
)
def test_bad_input_gives_one_line(run, prices, words, cause):
    before, (line,) = prices.read_bytes(), run(*words.split(), code=2).splitlines()
    assert cause in line
    assert prices.read_bytes() == before


def test_an_ambiguous_file_names_the_flag(run, prices):
    prices.write_text("Date,A\n01/02/2024,10\n02/01/2024,12\n")
    assert "--dayfirst or --no-dayfirst" in run("portfolio", prices, code=2)


def test_a_failed_write_leaves_the_old_file_and_prints_the_result(run, prices, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    prices.with_name("w.csv").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    assert "Holdings" in run("portfolio", prices, "--csv", "w.csv", code=2)
    assert {path.name: path.read_bytes()[:3] for path in prices.parent.glob("[!p]*")} == {
        "w.csv": b"old"
    }


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_keeps_the_best_portfolio(prices):
    script = (
        "import signal, sys, scipy.linalg, pandas; from quasiopt._cli.main import main\n"
        "from quasiopt.algorithms.portfolio.cardinality import SupportSearch as S\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "S._kicked = lambda *_: signal.raise_signal(signal.SIGINT)\n"
        "sys.exit(main('portfolio p.csv --max-assets 2 --json'.split()))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    report = json.loads(done.stdout)
    assert (done.returncode, report["success"], done.stderr) == (130, False, b"")
    assert sum(row["weight"] for row in report["tables"]["Holdings"]) == pytest.approx(1)
