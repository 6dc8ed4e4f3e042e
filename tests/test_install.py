"""The demo runs from an installed copy, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = ["LICENSE", "README.md", "pyproject.toml", ".gitignore"]


def run(*command, cwd, **variables):
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(source):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    return next(source.glob("dist/*.whl"))


def git_url(source):
    if shutil.which("git") is None:
        pytest.skip("needs git")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        run("git", *author, *command, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("requirement", [wheel, git_url])
def test_the_demo_runs_when_installed(requirement, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "sklearn_crackles",
        source / "sklearn_crackles",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for name in SOURCES:
        shutil.copy(ROOT / name, source)
    offline = ["--no-index", "--no-deps", "--no-build-isolation"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", site]
    run(*pip, requirement(source), cwd=tmp_path)

    there = {"cwd": tmp_path, "PYTHONPATH": str(site)}
    where = "import sklearn_crackles; print(sklearn_crackles.__file__)"
    assert run(sys.executable, "-c", where, **there).startswith(str(site))
    data = {path.name for path in (site / "sklearn_crackles").rglob("*.*")}
    assert data >= {"report.html", "review.html", "summary.txt", "crackle_network.npz"}

    output = run(site / "bin" / "sklearn-crackles", "demo", **there)
    simulated, real = output.split("REAL:")
    assert simulated.startswith("SIMULATED")
    for parameter in ("m_f", "beta3", "window_length"):
        assert re.search(rf"{parameter}: .* of 50 folds", simulated)
    adaptive, _, hee = map(float, re.findall(r"(?m)^AUC +(\S+)", simulated))
    assert min(hee, adaptive) > 0.75
    assert "48 patients" in real
    assert float(re.search(r"AUC +(\S+)", real)[1]) == pytest.approx(0.8455, abs=0.03)
