"""Draw the pictures of the guide pages: ``python -m docs.draw_pictures``.

The README's picture needs the KAUH data, under ``SKLEARN_CRACKLES_DATA``.
"""

import re
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np

import sklearn_crackles as skc
from sklearn_crackles.datasets import CRACKLE_CASES, load_kauh, make_crackle
from sklearn_crackles.plotting._common import COARSE, FINE, INSPIRATION, SOUND

DOCS = Path(__file__).resolve().parent
DPI = 100


def draw_crackles() -> None:
    """Draw the glossary's two crackles, with their widths."""
    figure, axes = plt.subplots(
        1, 2, sharex=True, sharey=True, figsize=(9, 3.3), layout="constrained"
    )
    for ax, kind in zip(axes, ["fine", "coarse"], strict=True):
        idw, two_cycles = np.multiply(CRACKLE_CASES[f"ats_{kind}"], 1000)
        sound = make_crackle(idw / 1000, two_cycles / 1000, 100_000)
        time = np.arange(sound.size) / 100
        zeros = [*time[1:][np.diff(sound > 0)][1:], two_cycles]
        ax.plot([-0.7, *time, 10.7], [0, *sound, 0], color=SOUND)
        ax.axhline(0, color=SOUND, linewidth=0.4)
        ax.plot(zeros, np.zeros(len(zeros)), "o", color=SOUND, mfc="white", ms=5)
        for label, span, height, color in [
            (f"2CD {two_cycles:g} ms", (0, two_cycles), 1.3, COARSE),
            (f"IDW {idw:g} ms", (0, idw), 0.8, FINE),
            ("LDW", zeros[:2], -1.15, INSPIRATION),
        ]:
            ax.plot(span, [height] * 2, "|-", color=color, markersize=8)
            ax.vlines(span, 0, height, color=color, linewidth=0.7, linestyle=":")
            baseline = height + (0.13 if height > 0 else -0.25)
            ax.text(span[0], baseline, f" {label}", color=color)
        ax.set(title=f"A {kind} crackle (simulated)", xlabel="Time (ms)")
        ax.set(ylim=(-1.5, 1.65), yticks=[])
    axes[0].set_ylabel("Sound")
    figure.savefig(DOCS / "images" / "crackle.png", dpi=DPI)


def draw_tutorial() -> None:
    """Run the tutorial's code, and save its figures where the page links to them."""
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.M))
    plt.close("all")
    with TemporaryDirectory() as folder, chdir(folder):
        exec(code.replace("plt.show()", ""), {})
    files = re.findall(r"\((images/tutorial-.*?)\)", page)
    for number, file in zip(plt.get_fignums(), files, strict=True):
        plt.figure(number).savefig(DOCS / file, dpi=DPI)


def draw_real_recording() -> None:
    """Draw the README's picture, with the credit that its licence asks for."""
    file = next(path for path in load_kauh().data if Path(path).name.startswith("DP4_"))
    name = "Heart failure with lung fibrosis (sound: Fraiwan et al. 2021, CC BY 4.0)"
    display = skc.plotting.DetectionDisplay.from_estimator(
        skc.AdaptiveDetector(),
        replace(skc.read_recording(file), name=name),
        window=(14.4, 22.2),
    )
    display.figure_.set_size_inches(10, 4.2)
    display.figure_.savefig(DOCS / "detection.png", dpi=DPI)


if __name__ == "__main__":
    draw_crackles()
    draw_tutorial()
    draw_real_recording()
