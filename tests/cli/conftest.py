import pytest
import soundfile

from sklearn_crackles.cli import main


@pytest.fixture
def study(cohort, tmp_path, monkeypatch):
    """A working folder with the cohort as sounds/*.wav, and study.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sounds").mkdir()
    lines = ["file,patient,label"]
    for k, sound in enumerate(cohort.data):
        soundfile.write(f"sounds/{k:02d}.wav", sound.samples / 4, 4000, "FLOAT")
        label = "IPF" if cohort.target[k] else "non-IPF"
        lines.append(f"sounds/{k:02d}.wav,{cohort.patient[k][1:]},{label}")
    (tmp_path / "study.csv").write_text("\n".join(lines) + "\n")
    return tmp_path


@pytest.fixture
def run(capsys):
    def call(command):
        return main([*command.split(), "--jobs", "1"]), *capsys.readouterr()

    return call


@pytest.fixture
def blank_figures(monkeypatch):
    """Skip the laying out of figures, which takes most of a small study's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
