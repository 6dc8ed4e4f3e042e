"""Draw the picture of the README: ``python -m docs.draw_picture``."""

from dataclasses import replace
from pathlib import Path

from sklearn_crackles import AdaptiveDetector
from sklearn_crackles.datasets import make_ipf_cohort
from sklearn_crackles.plotting import DetectionDisplay

if __name__ == "__main__":
    sound = make_ipf_cohort(2, n_sites=1, duration=10, random_state=0).data[1]
    display = DetectionDisplay.from_estimator(
        AdaptiveDetector(), replace(sound, name="A simulated patient")
    )
    display.figure_.set_size_inches(10, 3.6)
    display.figure_.savefig(Path(__file__).with_name("detection.png"), dpi=90)
