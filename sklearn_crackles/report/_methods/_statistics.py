"""Who was compared, and how the numbers became a result."""

from collections.abc import Iterator

from sklearn import __version__ as sklearn_version
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import StandardScaler

from ..._logistic import DiseaseRegression
from ..._version import __version__
from ...classification import NOCBCThresholdClassifier
from ...evaluation._compare import unseen_patients
from ...evaluation._result import parameter_name
from ...plotting._common import counted, listed
from .._comparisons import BOTH, has_one_site_each
from .._subject import Subject
from .._tables import Tables


def about_study(subject: Subject, tables: Tables) -> Iterator[str]:
    """Name the groups, the software and what was excluded."""
    controls = subject.diagnosis[~subject.is_case].value_counts().index
    yield (
        f"We compared {subject.is_case.sum()} cases ({subject.disease}) with "
        f"{(~subject.is_case).sum()} controls ({', '.join(map(str, controls))}), using "
        f"sklearn_crackles {__version__} and scikit-learn {sklearn_version}."
    )
    _, n_patients, n_recordings, n_cases, n_controls = tables["flow"].iloc[1]
    if subject.has_recordings and n_recordings:
        n_flagged = subject.findings["excluded"].str.startswith("flagged").sum()
        yield (
            f"We had excluded {n_recordings} of {len(subject.frame)} recordings"
            + f" ({n_flagged} for a quality flag)" * bool(n_flagged)
            + f", and with them {counted(n_patients, 'patient')}" * bool(n_patients)
            + "."
        )
    if n_cases + n_controls:
        groups = [counted(n_cases, "case"), counted(n_controls, "control")]
        yield f"The excluded patients were {listed(groups)}."


def about_statistics(subject: Subject, tables: Tables) -> Iterator[str]:
    """Describe the classifier, its evaluation and the other analyses."""
    if subject.model is not None:
        yield from _about_classifier(subject)
    yield from _about_evaluation(subject)
    yield from _about_intervals(subject, tables)
    yield from _about_comparisons(subject, tables)
    if "baseline" in tables or "marks" in tables:
        yield (
            "Between the groups, numbers were compared by the Mann–Whitney test and "
            "categories by a permutation test."
        )


def _about_classifier(subject: Subject) -> Iterator[str]:
    for _, step in subject.runner.pipeline.steps[1:-1] if subject.runner else ():
        if isinstance(step, SimpleImputer) and step.strategy in ("mean", "median"):
            yield f"A missing measure was set to the training {step.strategy}."
        elif isinstance(step, StandardScaler):
            yield "Each measure was standardised in the training patients."
        elif step not in (None, "passthrough"):
            yield f"The measures passed through {type(step).__name__}."
    last = subject.classifier
    if isinstance(last, DiseaseRegression):
        yield (
            "Patients were classified by a logistic regression with a ridge penalty "
            f"(C = {last.C:g}) and equal weight for both classes."
        )
    elif not isinstance(last, NOCBCThresholdClassifier):
        yield f"Patients were classified by {type(last).__name__}."
    else:
        rule = {
            "youden": "maximised Youden's index in the training patients",
            "sensitivity": "was the highest with a sensitivity of "
            f"{last.min_sensitivity} in the training patients",
        }.get(str(last.threshold), "was fixed beforehand")
        yield f"Patients were called positive above a cut-off, which {rule}."
        if subject.runner and subject.runner.threshold is not None:
            yield f"In the final model it is {subject.runner.threshold:.4g}."


def _about_evaluation(subject: Subject) -> Iterator[str]:
    result, settings = subject.result, getattr(subject.result, "settings", {})
    if not subject.is_nested:
        yield "The model had been fitted beforehand, and was applied unchanged."
        return
    if not settings:
        yield (
            "Performance was estimated by cross-validation by patient, pooling the "
            "scores of all folds."
        )
        return
    cv, n_repeats, inner = (settings[key] for key in ("cv", "n_repeats", "inner_cv"))
    if isinstance(cv, int):
        times = "run once" if n_repeats == 1 else f"repeated {n_repeats} times"
        yield (
            f"Performance was estimated by stratified {cv}-fold cross-validation by "
            f"patient, {times} (seed {settings['random_state']})."
        )
    else:
        yield f"Performance was estimated by cross-validation by patient ({cv})."
    if subject.searched:
        final = [f"{parameter_name(k)} = {v}" for k, v in result.best_params.items()]
        yield (
            "Within each training set, an inner cross-validation "
            f"({inner}{' folds' * isinstance(inner, int)}) chose by AUC among "
            f"{len(result.grid)} settings of "
            f"{listed([parameter_name(name) for name in subject.searched])}; the final "
            f"model has {listed(final) or 'the defaults'}."
        )
    yield (
        "The area under the ROC curve (AUC) is the share of pairs of a case and a "
        "control that were ranked correctly by a model fitted on neither; scores of "
        "different folds were never pooled (Parker et al. 2007)."
    )
    if n_repeats > 1:
        yield (
            "Sensitivity and specificity are those of single fitted models on held-out "
            "patients, averaged over the repeats."
        )


def _about_intervals(subject: Subject, tables: Tables) -> Iterator[str]:
    result = subject.result
    raised = ""
    if (share := result.instability) >= 0.005:
        raised = f", raised by {share:.0%} for the instability of the fitted models"
    yield (
        f"The {100 * result.confidence:g}% intervals are score intervals with the "
        "patient as the unit. That of the AUC takes the larger of the variance of "
        "Hanley and McNeil (1982) and one estimated after DeLong et al. (1988)"
        f"{raised}. Those of shares follow Wilson (1927), and those of likelihood "
        "ratios and of predictive values at the stated prevalence Koopman (1984)."
    )
    if "Brier score" in set(tables["accuracy"]["measure"]):
        yield "That of the Brier score is from 1,000 bootstrap samples of patients."


def _about_comparisons(subject: Subject, tables: Tables) -> Iterator[str]:
    runner = subject.runner
    if subject.covariates:
        together = ""
        if runner and BOTH in subject.others:
            together = ", alone and together with the sound"
            if len(runner.pipeline) == 2:
                together += " (as the inverse hyperbolic sine of its measure)"
        yield (
            f"The covariates ({', '.join(map(str, subject.covariates))}) were "
            "standardised, with missing values set to the training median, and "
            f"cross-validated in a logistic regression with a ridge penalty{together}."
        )
    if "models" in tables and tables["models"]["p_value"].notna().any():
        results = [subject.result, *subject.others.values()]
        causes = []
        if any(one.instability for one in results):
            causes.append("the instability of the fitted models")
        if any(unseen_patients(one._pairs) for one in results):
            causes.append("an almost faultless ranking of few patients")
        yield (
            "Differences in AUC are paired, on the same patients"
            f"{' and splits' * subject.is_nested}, with Student's t and DeLong's "
            f"variance{f', raised for {listed(causes)}' * bool(causes)}."
        )
    if "odds" in tables:
        yield (
            "The odds ratio for a standard deviation of the measure is from a logistic "
            f"regression without penalty on the {tables['odds']['patients'][0]} "
            "patients with known covariates, and has Wald's interval."
        )
    untuned = {
        "the model of sound and covariates": BOTH in subject.others,
        "the odds ratio": "odds" in tables,
        "the results by site": "sites" in tables
        and not has_one_site_each(subject.used),
    }
    parts = [part for part, is_there in untuned.items() if is_there]
    if parts and subject.searched and subject.untuned:
        yield (
            f"For {listed(parts)}, the parameters were fixed at the first setting of "
            f"the search ({tables['grid']['parameters'][0]})."
        )
