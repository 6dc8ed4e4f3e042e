"""
Seeing and hearing a real recording
===================================

Before you trust a count, look at what was counted and listen to it. Here is a patient
with heart failure and lung fibrosis, from the whole recording down to one crackle.

The recording is from the KAUH data of Fraiwan, Fraiwan, Khassawneh and Ibnian (2021),
under the licence CC BY 4.0. Get it from https://doi.org/10.17632/jwyy9np4gv.3, and put
the files in a folder ``kauh`` inside the one that ``SKLEARN_CRACKLES_DATA`` names.
"""

# %%
# Listen
# ------
# In a notebook, a recording shows its waveform and a player. The clicks at each
# inspiration are the crackles.

import os
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt

import sklearn_crackles as skc
from sklearn_crackles.plotting import CrackleDisplay, DetectionDisplay

file = next(Path(os.environ["SKLEARN_CRACKLES_DATA"], "kauh").rglob("DP4_*.wav"))
recording = replace(skc.read_recording(file), name="KAUH patient 4")
recording  # noqa: B018

# %%
# Look
# ----
# Crackles are thin upright lines in the spectrogram. Between 9 and 13 s the sound is
# far louder and irregular, as when a stethoscope is moved. We mark that stretch as an
# artefact, which leaves it out of the count, with the breaths that it touches.

detector = skc.AdaptiveDetector(
    measures=["n_crackles", "n_breaths", "crackles_per_breath"]
).set_output(transform="pandas")
marked = replace(recording, artefacts=[[9, 13]])
print(detector.transform([recording, marked]).set_axis(["as recorded", "marked"]))

DetectionDisplay.from_estimator(detector, marked)
plt.show()

# %%
# Look closer
# -----------
# A window shows one inspiration. The detector still hears the whole recording.

display = DetectionDisplay.from_estimator(detector, marked, window=(14.7, 15.7))
plt.show()

# %%
# After the artefact, this is the crackle of which the detector is surest. Its two-cycle
# duration (2CD) decides whether it is called fine or coarse.

clear = display.crackles[display.crackles.onset > 13]
CrackleDisplay(recording, clear, index=clear.score.argmax()).plot()
plt.show()
