"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import pydoc
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from sklearn_crackles import __version__
from sklearn_crackles.cli import main
from tests.public import public_objects
from tests.stored.store import write_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```({language})\n(.*?)^```", text_of(page), re.DOTALL | re.M)


def run_commands(script):
    for line in script.replace("\\\n", "").splitlines():
        if line.startswith("sklearn-crackles "):
            assert main([*shlex.split(line, comments=True)[1:], "--jobs", "1"]) == 0


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.M)
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda p: p.stem
)
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path)
    Path("recordings").mkdir()
    Path("recordings/one.wav").write_bytes(Path("P002.wav").read_bytes())
    namespace = {}
    for language, code in blocks(page, "python|sh"):
        if language == "sh":
            run_commands(code)
        # The cluster of the manual is the reader's own; tests/core runs a local one.
        elif "Client(" not in code:
            exec(code, namespace)
    plt.close("all")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_reference_describes_each_public_name_once():
    page = text_of(ROOT / "docs" / "reference.md")
    names = re.findall(r"^\| `([\w.]+)` \| [A-Z].+\. \|$", page, re.M)
    listed = [f"sklearn_crackles.{name}" for name in names]
    assert sorted(listed) == sorted(public_objects())


def test_the_citation_is_of_this_version():
    assert f"\nversion: {__version__}\n" in text_of(ROOT / "CITATION.cff")


def test_the_table_of_study_sizes_follows_from_its_formulas():
    page, formulas = ROOT / "docs" / "planning.md", {}
    exec(blocks(page, "python")[0][1], formulas)
    auc, share = formulas["auc_margin"], formulas["share_margin"]
    for n in (10, 25, 50, 100, 250):
        margins = [auc(0.75, n, n), auc(0.85, n, n), share(0.8, n)]
        assert f"| {n} | ±{' | ±'.join(f'{m:.2f}' for m in margins)} |" in text_of(page)


def test_help_shows_no_expanded_numpy_types():
    for name, member in public_objects().items():
        assert "_SupportsArray" not in pydoc.render_doc(member), name
