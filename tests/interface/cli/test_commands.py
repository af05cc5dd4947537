import csv
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import quasiopt as q
from benchmarks.data import prices_path, stock_returns
from benchmarks.references.mandates import Fund, best_sharpe
from benchmarks.references.quasiconvex import TIGHT, three_risk
from quasiopt._cli.main import main
from quasiopt._cli.reproduce import EXPERIMENTS
from tests.interface.io.test_json_and_qplib import QPLIB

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


def test_the_tour_proves_a_bound_and_each_method_finds_its_optimum(run):
    report = run("demo", "--tour", "--json")
    assert "f(x1) − f(x*) ≤ 1/6" in "\n".join(report["notes"])
    rows = report["tables"]["The published methods"]
    assert [row["found"] for row in rows] == pytest.approx([1.13278, 0.5, 2, -0.25], abs=2e-3)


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


def weights_in(report):
    held = {row["asset"]: row["weight"] for row in report["tables"]["Holdings"]}
    return np.array([held.get(name, 0) for name in NAMES])


def test_a_mandate_from_flags_and_files(run, prices):
    run("portfolio", prices, "--model", "equal", "--csv", "held.csv")  # our output is an input
    sectors, beta = np.array(list("aabbcc")), np.linspace(0.5, 1.5, 6)
    pd.DataFrame({"ticker": NAMES, "Sector": list("aAbbcC"), "beta": beta}).to_csv("s.csv", sep=";")
    flags = "--sectors s.csv --max-sector 0.4 --exposure beta=1.05: --holdings held.csv"
    report = run("portfolio", prices, *f"{flags} --turnover 0.5 --model max-sharpe --json".split())
    limits = [*(((sectors == one) * 1.0, None, 0.4) for one in "abc"), (beta, 1.05, None)]
    fund = Fund(-0.2, exposures=limits, turnover=0.5, holdings=np.full(6, 1 / 6))
    (summary,) = report["tables"]["In sample, per period"]
    assert summary["sharpe"] == pytest.approx(best_sharpe(MARKET, fund, **TIGHT), rel=1e-6)
    assert fund.breach(w := weights_in(report)) < 1e-9
    assert summary["turnover"] == pytest.approx(np.abs(w - 1 / 6).sum())
    assert report["tables"]["Exposures"][0]["reached"] == pytest.approx(beta @ w)


@pytest.mark.parametrize(
    "text",
    [
        "F,0.25\n$x$,0.75",
        "Ticker,Benchmark Weight,Fund\nF,0.5,0.25\n$x$,0.5,0.75",
        "Ticker,Side,Weight\nF,Long,0.35\nF,Short,0.1\n$x$,Long,0.75",
        "My fund\n\nName;Ticker;Weight (%);Shares\nEff;F;25,0;7\nEx;$x$;75,0;9\nOld;G;0;0",
        "Account,Symbol,Market Value,Weight\nA,F,100,100%\nB,F,150,16.7%\nB,$x$,750,83.3%",
        "asset\tweight\nF\t10%\n$x$\t75%\nF\t15%",
    ],
)
def test_holdings_as_people_keep_them(run, prices, text):
    prices.with_name("h.csv").write_text(text)
    words = ["--holdings", "h.csv", "--turnover", "0", "--target", "-1e-2", "--json"]
    assert weights_in(run("portfolio", prices, *words)) == pytest.approx([0, 0.75, 0, 0, 0, 0.25])


@pytest.mark.parametrize("text", ["G,0.5\nF,0.5", "asset,weight\nF,0.5\nG,0.5"])
def test_a_holding_without_prices_is_refused(run, prices, text):
    prices.with_name("h.csv").write_text(text)
    assert "holds 'G'" in run("portfolio", prices, "--holdings", "h.csv", code=2)


def test_the_output_says_what_was_done(run, prices):
    words = [
        "--model",
        "sharpe,minimax",
        "--tau",
        "0.01",
        "--window",
        "20",
        "--hold",
        "4",
        "--json",
    ]
    report = run("backtest", prices, *words)
    for phrase in ("minimax ratio", "short selling", "leverage", "return target", "cost is zero"):
        assert phrase in " ".join(report["notes"])
    assert report["tables"]["Data used"] == [
        {
            "first": "2020-01-10",
            "last": "2020-10-09",
            "period": "week",
            "periods": 40,
            "assets": 6,
            "window": 20,
            "hold": 4,
            "cost": 0,
            "periods held": 20,
            "held from": "2020-05-29",
        }
    ]
    equal = np.array([row["equal"] for row in report["tables"]["Returns"]])
    yearly = report["tables"]["Annualised"][-1]
    assert (yearly["mean"], yearly["volatility"]) == pytest.approx(
        (52 * equal.mean(), 52**0.5 * equal.std(ddof=1))
    )


@pytest.mark.parametrize(
    "words", ["--upper 25", "--lower -20", "--risk-free 0.03", "--target -0.08"]
)
def test_a_figure_in_the_wrong_unit_is_warned_of(run, prices, words):
    assert "looks like" in run("portfolio", prices, *words.split())
    assert "looks like" not in run("portfolio", prices, "--upper", 0.25, "--risk-free", 0.0005)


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


@pytest.mark.slow
@pytest.mark.long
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
        ("portfolio p.csv --model equal --min-position 0.1", "--min-position does not apply"),
        ("portfolio p.csv --max-sector 0.3", "--sectors FILE goes together"),
        ("portfolio p.csv --exposure Tech", "must be like Energy="),
        ("portfolio p.csv --holdings h.csv --csv h.csv", "would overwrite an input"),
        ("portfolio p.csv --lower 0 --min-position 0.4 --min-assets 3", "these limits conflict"),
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
        "S._descend = lambda *_: signal.raise_signal(signal.SIGINT)\n"
        "sys.exit(main('portfolio p.csv --max-assets 2 --json'.split()))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    report = json.loads(done.stdout)
    assert (done.returncode, report["success"], done.stderr) == (130, False, b"")
    assert sum(row["weight"] for row in report["tables"]["Holdings"]) == pytest.approx(1)


def test_every_line_of_a_long_dated_file_of_holdings_counts(run, prices):
    lines = ["date,asset,weight", *["2024-01-02,F,0.0001", "2024-01-02,$x$,0.0003"] * 2500, ""]
    prices.with_name("h.csv").write_text("\n".join(lines))
    words = ["--holdings", "h.csv", "--turnover", 1e-9, "--target", -0.01, "--json"]
    assert weights_in(run("portfolio", prices, *words)) == pytest.approx(
        [0, 0.75, 0, 0, 0, 0.25], abs=1e-8
    )
