"""The facts behind the cautions, whose sentences are in ``cautions.txt``."""

from collections.abc import Iterator
from numbers import Real

from ..evaluation import NestedResult
from ..evaluation._exclusion import about_exclusions, is_one_sided
from ..evaluation._provenance import doubts_about_audio
from ..evaluation._search import chance_note
from ..io._study._codes import doubts_about_codes
from . import _marks
from ._comparisons import COVARIATES
from ._evaluated_study import EvaluatedStudy
from ._tables import NOISE, Tables
from ._templates import render


def find_cautions(study: EvaluatedStudy, tables: Tables) -> Iterator[str]:
    """Give all cautions that apply, the gravest first."""
    used, result = study.used, study.result
    if not study.is_nested and study.model is not None and "data" in used:
        yield from doubts_about_audio(study.model, used["data"], used["patient"])
    yield from doubts_about_codes(used)
    _, lost, kept = tables["flow"][["cases", "controls"]].to_numpy()
    futile_search = study.is_nested and chance_note(result)
    text = render(
        "cautions.txt",
        study=study,
        tables={name: table.to_dict("records") for name, table in tables.items()},
        futile_search=futile_search,
        uneven_exclusions=is_one_sided(lost, kept) and about_exclusions(lost, kept),
        # The best value of a futile search is an accident, wherever it lies.
        edges=list(_edges(result)) if study.is_nested and not futile_search else [],
        kinds=_marks,
        noise=NOISE,
        covariates_alone=study.others.get(COVARIATES),
    )
    yield from (" ".join(part.split()) for part in text.split("\n\n") if part.strip())


def _edges(result: NestedResult) -> Iterator[tuple[str, float, float, float]]:
    """Give the name, best value and range of each parameter that won at an edge.

    A tie with another value does not count. Nor does a grid of two values, both of
    which are edges, nor a best value of 0, which has nothing beyond it.
    """
    candidates, scores = result.grid["params"], result.grid["mean_test_score"]
    for name, best in result.best_params.items():
        tried = [
            (params[name], score)
            for params, score in zip(candidates, scores, strict=True)
            if isinstance(params.get(name), Real) and not isinstance(params[name], bool)
        ]
        values = {value for value, _ in tried}
        winners = {value for value, score in tried if score > scores.max() - 1e-9}
        if len(values) > 2 and best and winners in ({min(values)}, {max(values)}):
            yield name, best, min(values), max(values)
