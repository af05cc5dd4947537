"""Runs every example in the manual. A comment after `print(...)` must appear in its output."""

import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import quasiopt as q
from quasiopt import guarantees
from quasiopt._cli.main import main
from quasiopt._cli.reproduce import EXPERIMENTS

ROOT = Path(__file__).parents[1]
PAGES = [
    path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if re.search(r"```python|\nquasiopt \w", path.read_text("utf-8"))
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def shown(*values, expected):
    text = " ".join(map(str, values))
    assert re.search(".*".join(map(re.escape, expected.split(" ... "))), text), text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    pd.DataFrame(50 * np.cumprod(1 + q.generate_returns(60, 12), axis=0)).add_prefix("S").to_csv(
        "prices.csv", index=False
    )
    names = {"__name__": __name__, "shown": shown}
    for block in blocks(page, "python"):
        checked = re.sub(
            r"print\((.*)\)  # (.*)", lambda m: f"shown({m[1]}, expected={m[2]!r})", block
        )
        exec(compile(checked, page.name, "exec"), names)
    for block in blocks(page, "sh"):
        for command in re.findall(r"^quasiopt (.*)", block, re.MULTILINE):
            assert main(shlex.split(command, comments=True)) == 0, command


def test_the_tables_are_complete():
    for page, names in (("guarantees", guarantees.__all__), ("experiments", EXPERIMENTS)):
        text = (ROOT / f"docs/{page}.md").read_text("utf-8")
        assert [name for name in names if name not in text] == []
