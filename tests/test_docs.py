"""The code in the README, the manual, the docstrings and the examples runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import gwrkit

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_code_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        exec(compile(block, str(page), "exec"), names)
    plt.close("all")


def test_docstrings():
    modules = pkgutil.walk_packages(gwrkit.__path__, "gwrkit.")
    outcomes = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 40
    assert sum(outcome.failed for outcome in outcomes) == 0


def test_the_quick_start(capsys):
    runpy.run_path(ROOT / "examples" / "quickstart.py")
    printed = capsys.readouterr().out
    assert all(name in printed for name in ("OLS", "MixedGWR", "FlexibleBandwidthGWR", "PSDMGWR"))
    scores = [
        re.search(rf"^{name} .* (\S+) +\S+$", printed, re.M)[1] for name in ("GWR", "MixedGWR")
    ]
    assert scores[0] != scores[1]
    assert re.search(r"floor_area +NetworkDistance", printed)
    assert re.search(r"sunshine +Euclidean", printed)
