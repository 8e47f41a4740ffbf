"""The code in the README, the contributors' guide and the quick start runs.

That of the manual is run by building it.
"""

import re
import runpy
from pathlib import Path

import pytest

import gwrkit

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md"])
def test_code_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in re.findall(
        r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S
    ):
        exec(compile(block, page, "exec"), names)
    assert {"GWR", "AutoGWR"} & set(names)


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


def test_the_links_of_the_readme_lead_somewhere():
    for page in ("README.md", "CONTRIBUTING.md"):
        for path, anchor in re.findall(
            r"\]\(([\w/.]+)#?([\w-]*)\)", (ROOT / page).read_text("utf-8")
        ):
            assert (ROOT / path).exists(), path
            if anchor:
                headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text("utf-8"), re.M)
                assert anchor in ["-".join(re.findall(r"\w+", one.lower())) for one in headings]


def test_the_citation_has_the_version():
    assert (
        f"version: {gwrkit.__version__}" in (ROOT / "CITATION.cff").read_text("utf-8").splitlines()
    )
