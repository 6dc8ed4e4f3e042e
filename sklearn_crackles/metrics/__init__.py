"""Scores of separation, detection, classification and agreement, and scorers."""

from ._agreement import (
    BlandAltman,
    IntraclassCorrelation,
    bland_altman,
    intraclass_correlation,
)
from ._classification import icbhi_score, specificity_score
from ._events import MatchScores, cycle_scores, event_scores
from ._intervals import bootstrap_by_patient
from ._scorers import make_cycle_scorer, make_event_scorer, make_separation_scorer
from ._separation import (
    QualityFactors,
    correlation_index,
    detectability,
    quality_factors,
    two_cycle_duration_error,
)

__all__ = [
    "BlandAltman",
    "IntraclassCorrelation",
    "MatchScores",
    "QualityFactors",
    "bland_altman",
    "bootstrap_by_patient",
    "correlation_index",
    "cycle_scores",
    "detectability",
    "event_scores",
    "icbhi_score",
    "intraclass_correlation",
    "make_cycle_scorer",
    "make_event_scorer",
    "make_separation_scorer",
    "quality_factors",
    "specificity_score",
    "two_cycle_duration_error",
]
