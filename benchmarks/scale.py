"""Time ``evaluate`` and a search on 200 and on 2,000 recordings, with their memory.

The recordings are KAUH's, each with other faint noise, so that no two are the same. A
tenth are at 44.1 kHz, and each patient has two. It needs Linux, KAUH in
SKLEARN_CRACKLES_DATA, and 0.6 GB of temporary files. The times are processor time.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

import sklearn_crackles as skc
from sklearn_crackles.datasets import load_kauh
from sklearn_crackles.dsp._filters import resample

from ._tables import print_table
from ._timing import run_python

SIZES = (200, 2000)
RUNS = {
    "evaluate": 'main(["evaluate", table, "-o", out, "--features", "rate", *quietly])',
    "search": """
study = skc.load_study(table)
X, y = skc.group_by_patient(study.data, study.target, study.patient)
model = skc.make_ipf_pipeline("hee")
skc.nested_cross_validate(model, X, y, param_grid=search_grid("hee"))""",
}
PROGRAM = """
import time, warnings
import sklearn_crackles as skc
from sklearn_crackles.cli import main
from sklearn_crackles.pipelines import search_grid
warnings.simplefilter("ignore")
table, out, quietly = {table!r}, {out!r}, ["--jobs", "1", "--quiet"]
{run}
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(time.process_time(), int(peak) * 1024 / 1e6)
"""


def write_study(folder: Path) -> pd.DataFrame:
    """Write the largest study. A smaller one is its first rows."""
    kauh, rng, rows = load_kauh(), np.random.default_rng(0), []
    for number in range(max(SIZES)):
        source = number // 2 % 100
        x, rate = skc.read_recording(kauh.data[source]).samples, 4000
        x = 0.5 * (x + rng.normal(0, 0.01 * np.median(np.abs(x)), x.size))
        if number % 10 == 0:
            x, rate = resample(x, rate, 44_100), 44_100
        soundfile.write(folder / f"{number}.wav", x, rate, "PCM_24")
        rows.append([f"{number}.wav", number // 2, int(kauh.crackles[source])])
    return pd.DataFrame(rows, columns=["file", "patient", "label"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        study, lines = write_study(Path(scratch)), []
        for name, run in RUNS.items():
            for size in SIZES:
                study[:size].to_csv(table := f"{scratch}/study.csv", index=False)
                code = PROGRAM.format(table=table, out=f"{scratch}/{size}", run=run)
                seconds, peak = map(float, run_python("-c", code).split()[-2:])
                lines.append([name, f"{size:,}", f"{seconds:.0f}", f"{peak:,.0f}"])
    print_table("Scale", ["Run", "Recordings", "Seconds", "Peak memory (MB)"], lines)
