"""The report of a study: one page, with its figures and tables."""

from ._report import StudyReport

__all__ = ["StudyReport"]
