"""The thesis's cross-sectional cohort."""

from importlib import resources

from sklearn.utils import Bunch


def load_nocbc_cohort() -> Bunch:
    """Load the crackles per breath cycle of 48 real patients.

    These are the figures of Table A3 in R. Pal, "A novel method for automatic
    separation of pulmonary crackles from normal breath sounds", PhD thesis,
    University of Southampton, 2021: 24 patients with fibrosis on HRCT and 24
    without. The recordings behind them are not public.

    Returns
    -------
    Bunch
        ``data`` of shape (48, 1), ``feature_names``, ``target`` (1 for fibrosis),
        ``patient``, ``sex`` and ``age`` in years.

    Examples
    --------
    >>> from sklearn.metrics import roc_auc_score
    >>> from sklearn_crackles.datasets import load_nocbc_cohort
    >>> cohort = load_nocbc_cohort()
    >>> print(f"{roc_auc_score(cohort.target, cohort.data[:, 0]):.4f}")
    0.8455
    """
    import pandas as pd

    with (resources.files(__package__) / "data" / "nocbc_cohort.csv").open() as file:
        table = pd.read_csv(file)
    return Bunch(
        data=table[["crackles_per_breath"]].to_numpy(copy=True),
        feature_names=["crackles_per_breath"],
        target=table["fibrosis"].to_numpy(copy=True),
        patient=table["patient"].to_numpy(dtype=str),
        sex=table["sex"].to_numpy(dtype=str),
        age=table["age"].to_numpy(copy=True),
    )
