"""The per-recording map: jobs, progress, and warnings under the right name."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, TypeVar

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from .._notices import (
    GeneralWarning,
    MixtureWarning,
    Notice,
    collect,
    is_collecting,
    is_quiet,
    warn,
)
from ..recording import Recording
from ._input import Item, name_of
from ._loading import Needs, load_for, needs_of

Result = TypeVar("Result")


def map_recordings(
    function: Callable[[Recording], Result],
    items: Sequence[Item],
    *,
    n_jobs: int | None = None,
    prefer: Literal["processes", "threads"] = "processes",
    progress: str | None = None,
    names: Sequence[str] | None = None,
    on_error: Callable[[str], Result] | None = None,
    steps: Sequence[Any] = (),
    returns_sound: bool = False,
) -> list[Result]:
    """Apply a function to each recording, reading files where the work is done.

    Parameters
    ----------
    function : callable
        Takes one Recording.
    items : sequence of Recording or path
        The output of ``check_recordings``.
    n_jobs : int, default=None
        Number of jobs, as in joblib. One is used inside another parallel call.
    prefer : {"processes", "threads"}, default="processes"
        The workers to use unless ``joblib.parallel_config`` says otherwise.
    progress : str, default=None
        Title of a progress bar; None shows none.
    names : sequence of str, default=None
        What messages call the items, if not their own names.
    on_error : callable, default=None
        Turns the cause of a recording's failure into its result, instead of raising.
    steps : sequence of RecordingStep, default=()
        All that ``function`` runs. A long file is refused if they cannot fit in memory,
        and read at 4 kHz if that serves them.
    returns_sound : bool, default=False
        Whether the results hold the sound, which must then keep its rate.

    Returns
    -------
    list
        The results, in order.
    """
    if names is None:
        names = [name_of(item, position) for position, item in enumerate(items)]
    needs = needs_of(steps, returns_sound)
    outcomes = outcomes_of(
        function,
        items,
        names,
        needs,
        n_jobs=n_jobs,
        prefer=prefer,
        progress=progress,
        on_error=on_error,
    )
    return announce(outcomes, names)


def outcomes_of(
    function: Callable[[Recording], Result],
    items: Sequence[Item],
    names: Sequence[str],
    needs: Needs,
    *,
    n_jobs: int | None,
    prefer: Literal["processes", "threads"],
    progress: str | None,
    on_error: Callable[[str], Result] | None = None,
) -> Iterable[tuple[Result, list[Notice]]]:
    """Do the work of :func:`map_recordings`, giving each result with its notices."""
    jobs = [(*pair, needs, on_error) for pair in zip(items, names, strict=True)]
    outcomes: Iterable[tuple[Result, list[Notice]]]
    if len(items) < 2 or _is_nested() or effective_n_jobs(n_jobs) == 1:
        outcomes = (_run(function, *job) for job in jobs)
    else:
        calls = (delayed(_run)(function, *job) for job in jobs)
        outcomes = stream(calls, n_jobs, prefer=prefer)
    return with_progress(outcomes, progress, len(items), "recording")


def announce(
    outcomes: Iterable[tuple[Result, list[Notice]]], names: Sequence[str]
) -> list[Result]:
    """Raise each recording's notices under its name, and return the results."""
    results = []
    general: set[str] = set()
    mixtures: Counter[str] = Counter()
    for (result, notices), name in zip(outcomes, names, strict=True):
        for message, category in dict.fromkeys(notices):
            if category is MixtureWarning and not is_collecting():
                mixtures[message] += 1
            elif message not in general:
                warn(message, category, about=name)
            if category is GeneralWarning:
                general.add(message)
        results.append(result)
    for message, count in mixtures.items():
        if count < len(results):
            warn(message, MixtureWarning)
    return results


def stream(calls: Iterable[Any], n_jobs: int | None, **options: Any) -> Iterable[Any]:
    """Run delayed calls, and give their results as they come if the back end can."""
    streams = get_active_backend()[0].supports_return_generator
    kind = "generator" if streams else "list"
    return Parallel(n_jobs, return_as=kind, **options)(calls)


def with_progress(
    results: Iterable[Result], title: str | None, total: int, unit: str
) -> Iterable[Result]:
    """Show a progress bar over some results, if there is a title for it."""
    if title is None or is_quiet():
        return results
    from tqdm import tqdm

    return tqdm(results, desc=title, total=total, unit=unit)


def _run(
    function: Callable[[Recording], Result],
    item: Item,
    name: str,
    needs: Needs,
    on_error: Callable[[str], Result] | None,
) -> tuple[Result, list[Notice]]:
    try:
        return _run_or_raise(function, item, name, needs)
    except (ValueError, OSError, MemoryError) as error:
        if on_error is None:
            raise
        cause = str(error).removeprefix(f"{name}: ") or type(error).__name__
        if isinstance(error, OSError) and error.filename == name:
            cause = f"{error.strerror}."
        return on_error(cause), []


def _run_or_raise(
    function: Callable[[Recording], Result], item: Item, name: str, needs: Needs
) -> tuple[Result, list[Notice]]:
    outermost = not is_collecting()
    with collect() as notices:
        recording = load_for(item, needs, name)
        try:
            return function(recording), notices
        except Exception as error:
            if outermost and type(error) is ValueError:
                raise ValueError(f"{name}: {error}") from error
            if outermost:
                error.add_note(f"The recording was {name}.")
            raise


def _is_nested() -> bool:
    """Tell whether an outer parallel call already keeps the cores busy."""
    if is_collecting() or get_active_backend()[0].nesting_level:
        return True
    # joblib does not count the level inside a Dask task.
    if (distributed := sys.modules.get("distributed")) is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True
