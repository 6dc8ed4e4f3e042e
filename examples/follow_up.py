"""Do the crackles of IPF patients change over seven visits? A simulated cohort.

This is the analysis of Pal (2021), sections 8.3.6 and 8.3.8: Friedman's test, pairs of
visits by Wilcoxon's test with Bonferroni's correction, and the correlation of acoustic
features with crackles per breath. The simulated crackles grow by 10% a visit.
"""

import argparse
from itertools import combinations

import pandas as pd
from scipy import stats
from sklearn.pipeline import make_union

from sklearn_crackles import AdaptiveDetector, FeatureExtractor
from sklearn_crackles.datasets import make_ipf_cohort

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="6 patients, 3 visits, 1 site")
n_patients, n_visits, n_sites = (6, 3, 1) if parser.parse_args().quick else (13, 7, 6)

# Every second simulated patient has IPF.
cohort = make_ipf_cohort(
    2 * n_patients, n_visits=n_visits, n_sites=n_sites, duration=9, random_state=0
)
has_ipf = cohort.target == 1
measure = make_union(
    AdaptiveDetector(),
    FeatureExtractor("acoustic", n_jobs=-1),
    verbose_feature_names_out=False,
)
table = measure.set_output(transform="pandas").fit_transform(cohort.data[has_ipf])
by_visit = table.groupby([cohort.patient[has_ipf], cohort.visit[has_ipf]]).mean()
counts = by_visit.pop("crackles_per_breath")
visits = counts.unstack()

print(f"SIMULATED: {n_patients} patients. Crackles per breath at each visit:")
summary = {
    "median": visits.median(),
    "Shapiro p": visits.apply(lambda v: stats.shapiro(v).pvalue),
}
print(pd.DataFrame(summary).round(3))
friedman = stats.friedmanchisquare(*visits.to_numpy().T)
print(f"\nFriedman: chi-squared {friedman.statistic:.1f}, p = {friedman.pvalue:.2g}")

pairs = list(combinations(visits, 2))
print(f"\nWilcoxon, with p multiplied by the {len(pairs)} comparisons:")
for first, second in pairs:
    p = stats.wilcoxon(visits[first], visits[second]).pvalue
    print(f"  visits {first} and {second}: p = {min(p * len(pairs), 1):.3f}")

# The visits of one patient are not independent, so these come without p-values.
print("\nPearson's correlation with crackles per breath:")
print(
    by_visit.filter(regex="^sig_").corrwith(counts).sort_values().round(2).to_string()
)
