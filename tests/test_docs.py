"""The manual's code runs, its links lead somewhere, and its reference is current."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from docs import build_api
from sklearn_crackles.cli import main
from tests.stored.store import write_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.DOTALL | re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.M)
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda p: p.stem
)
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path)
    Path("recordings").mkdir()
    Path("recordings/one.wav").write_bytes(Path("P002.wav").read_bytes())
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("sklearn-crackles "):
            assert main([*shlex.split(line)[1:], "--jobs", "1"]) == 0
    # The cluster of the manual is the reader's own; tests/base runs a local one.
    code = [block for block in blocks(page, "python") if "Client(" not in block]
    exec("\n".join(code), {})
    plt.close("all")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_reference_is_current():
    assert text_of(build_api.PAGE) == build_api.render(), "run python -m docs.build_api"
