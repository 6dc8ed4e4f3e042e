"""
Separating crackles from breath noise
=====================================

A separator splits a sound into a crackle part and a breath part. With simulated
crackles we know the true parts, so we can see how much noise each of the five
separators can bear.
"""

# %%
# One separation
# --------------
# Ten fine crackles lie in breath noise of the same power, that is, at a
# signal-to-noise ratio of 0 dB. The iterative envelope mean and fractal dimension
# filter (IEM-FD) lifts them out.

import matplotlib.pyplot as plt
import pandas as pd

import sklearn_crackles as skc
from sklearn_crackles.datasets import make_crackle_signals
from sklearn_crackles.metrics import make_separation_scorer
from sklearn_crackles.plotting import SeparationDisplay

(sound,) = make_crackle_signals(1, snr=0, random_state=0).data
SeparationDisplay.from_estimator(skc.IEMFDSeparator(), sound)
plt.show()

# %%
# Five separators as the noise grows
# ----------------------------------
# The score is the correlation of the crackle part with the true crackles, so 1 is
# perfect. Each point is the mean of three signals.

separators = {
    "IEM-FD": skc.IEMFDSeparator(),
    "WTST-NST": skc.WTSTNSTSeparator(),
    "WT-FD": skc.WTFDSeparator(),
    "EMD-FD": skc.EMDFDSeparator(),
    "WPST-NST": skc.WPSTNSTSeparator(),
}
correlation = make_separation_scorer("correlation")
rows = {}
for snr in range(-10, 11, 5):
    simulated = make_crackle_signals(3, snr=snr, random_state=0)
    rows[snr] = {
        name: correlation(separator, simulated.data, simulated.crackles)
        for name, separator in separators.items()
    }

table = pd.DataFrame(rows).T.rename_axis("Signal-to-noise ratio (dB)")
print(table.round(2))
table.plot(marker="o", ylabel="Correlation with the true crackles", title="Simulated")
plt.show()

# %%
# All five do well when the crackles are loud, and part ways as they sink into the
# noise. Real chests are harder: a separator returns the sharpest transients, whether
# they are crackles, heart sounds or rubbing.
