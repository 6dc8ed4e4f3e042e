"""The five separators on simulated fine crackles, as the breath noise grows."""

import argparse

import matplotlib.pyplot as plt
import pandas as pd

import sklearn_crackles as skc
from sklearn_crackles.datasets import make_crackle_signals
from sklearn_crackles.metrics import make_separation_scorer

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="one signal at three levels")
quick = parser.parse_args().quick

separators = {
    "IEM-FD": skc.IEMFDSeparator(),
    "WTST-NST": skc.WTSTNSTSeparator(),
    "WT-FD": skc.WTFDSeparator(),
    "EMD-FD": skc.EMDFDSeparator(),
    "WPST-NST": skc.WPSTNSTSeparator(),
}
correlation = make_separation_scorer("correlation")
rows = {}
for snr in range(-10, 11, 10 if quick else 2):
    simulated = make_crackle_signals(1 if quick else 20, snr=snr, random_state=0)
    rows[snr] = {
        name: correlation(separator, simulated.data, simulated.crackles)
        for name, separator in separators.items()
    }

table = pd.DataFrame(rows).T.rename_axis("SNR (dB)")
print(f"Correlation with the true crackles (simulated)\n{table.round(2)}")
table.plot(marker="o", ylabel="Correlation with the true crackles", title="Simulated")
plt.show()
