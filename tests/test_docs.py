"""Runs every example in the manual. A comment after `print(...)` must appear in its output."""

import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import quasiopt as q
from quasiopt import guarantees
from quasiopt._cli.main import main
from quasiopt._cli.reproduce import EXPERIMENTS
from tests.test_public_api import RELEASES

ROOT = Path(__file__).parents[1]
PAGES = [
    path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if re.search(r"```python|\nquasiopt \w", path.read_text("utf-8"))
]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def shown(*values, expected):
    text = " ".join(map(str, values))
    assert re.search(".*".join(map(re.escape, expected.split(" ... "))), text), text


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    prices = pd.DataFrame(50 * np.cumprod(1 + q.generate_returns(60, 12), axis=0)).add_prefix("S")
    prices.to_csv("prices.csv", index=False)


def run_examples(text, name):
    names = {"__name__": __name__, "shown": shown}
    for block in blocks(text, "python"):
        checked = re.sub(
            r"print\((.*)\)  # (.*)", lambda m: f"shown({m[1]}, expected={m[2]!r})", block
        )
        exec(compile(checked, name, "exec"), names)
    for block in blocks(text, "sh"):
        for command in re.findall(r"^quasiopt (.*)", block, re.MULTILINE):
            assert main(shlex.split(command, comments=True)) == 0, command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_print_what_they_say(page):
    run_examples(page.read_text("utf-8"), page.name)


def released(*words):
    done = subprocess.run(["git", *words], cwd=ROOT, capture_output=True, check=False)
    return done.stdout.decode() if done.returncode == 0 else pytest.skip("no git history")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.parametrize("commit", RELEASES)
def test_the_released_manuals_still_run(commit):
    files = released("ls-tree", "--name-only", commit, "README.md", "docs/").split()
    pages = [name for name in files if name.endswith(".md")]
    assert len(pages) > 10
    for page in pages:
        then, now = released("show", f"{commit}:{page}"), (ROOT / page).read_text("utf-8")
        if any(block not in now for block in blocks(then, "python") + blocks(then, "sh")):
            run_examples(then, page)


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_each_script_of_the_gallery_draws_one_picture(script):
    runpy.run_path(str(script))  # each asserts its own finding
    assert len(plt.get_fignums()) == 1
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    assert f'--8<-- "examples/{script.name}"' in gallery
    assert f"pictures/{script.stem}.png" in gallery


def test_the_tables_are_complete():
    for page, names in (("guarantees", guarantees.__all__), ("experiments", EXPERIMENTS)):
        text = (ROOT / f"docs/{page}.md").read_text("utf-8")
        assert [name for name in names if name not in text] == []


def test_the_reference_has_every_public_name_once():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/api/*.md"))
    assert sorted(re.findall(r"^::: quasiopt\.([\w]+)$", text, re.MULTILINE)) == sorted(
        [*q.__all__, "function_classes", "guarantees", "testing", "theory", "plots"]
    )
