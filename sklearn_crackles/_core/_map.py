"""The per-recording map, through which every recording reaches every step.

The caller looks each result up in the store, and sends only the misses to joblib. So a
hit costs no reading and no trip to a worker, with threads, processes and Dask alike.
"""

import ctypes
import functools
import importlib
import os
import platform
import random
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias, TypeVar

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from .._notices import (
    GeneralWarning,
    MixtureWarning,
    collect,
    is_collecting,
    is_quiet,
    warn,
)
from .._typing import PathLike
from .._version import __version__
from ..recording import Recording
from ._input import Item, load, name_of
from ._keys import item_key, key_of
from ._store import Entry, find, holding, keep

Result = TypeVar("Result")
#: A function of one loaded recording. If it has a key, its results are reused.
Task: TypeAlias = Callable[[Recording], Any]


@dataclass
class Batch:
    """Some recordings, and how to work through them.

    Parameters
    ----------
    items : sequence of Recording or path
        The output of ``check_recordings``.
    names : sequence of str, default=()
        What messages call the items, if not their own names.
    n_jobs : int, default=None
        Number of jobs, as in joblib. One is used inside another parallel call.
    prefer : {"processes", "threads"}, default="processes"
        The workers to use unless ``joblib.parallel_config`` says otherwise.
    progress : str, default=None
        Title of a progress bar; None shows none.
    folder : Path, default=None
        Where to store the results, beside the memory.
    reuse : bool, default=True
        Whether results may come from the store. A task that writes files needs False.
    """

    items: Sequence[Item]
    names: Sequence[str] = ()
    n_jobs: int | None = None
    prefer: Literal["processes", "threads"] = "processes"
    progress: str | None = None
    folder: Path | None = None
    reuse: bool = True

    def __post_init__(self) -> None:
        self.names = self.names or [name_of(one, k) for k, one in enumerate(self.items)]

    def map(
        self,
        task: Task,
        *,
        also: Iterable[Task] = (),
        then: Callable[[int, Any], Any] | None = None,
        on_error: Callable[[str], Any] | None = None,
    ) -> list[Any]:
        """Apply a task to each recording, and raise its warnings under its name.

        Parameters
        ----------
        task : callable
            Takes one Recording.
        also : iterable of callable, default=()
            More tasks to run and store while the recording is loaded.
        then : callable, default=None
            Takes each row's number and result, in the caller, and returns what to keep.
        on_error : callable, default=None
            Turns the cause of a recording's failure into its result. None raises.

        Returns
        -------
        list
            The results, in order. They may be the store's own, so never change one.
        """
        entries = {}
        for row, (result, notices) in self._entries([task, *also], on_error):
            with collect() as later:
                entries[row] = then(row, result) if then else result, later
            later[:0] = notices
        return _announce([entries[row] for row in sorted(entries)], self.names)

    def prefetch(self, tasks: Iterable[Task]) -> None:
        """Store the results of several tasks, reading each file once for them all."""
        if reusable := [task for task in tasks if key_of(task)]:
            for _ in self._entries(reusable, None):
                pass

    def take(self, rows: Sequence[int]) -> Self:
        """Return a batch of some of the recordings."""
        items, names = [self.items[k] for k in rows], [self.names[k] for k in rows]
        return replace(self, items=items, names=names)

    def _entries(
        self, tasks: list[Task], on_error: Callable[[str], Any] | None
    ) -> Iterator[tuple[int, Entry]]:
        """Yield each row's entry for the first task, and store those of all tasks."""
        task_keys = [key_of(task) if self.reuse else None for task in tasks]
        misses, visits, order = [], [], list(enumerate(self.items))
        if len(order) > 1 and _is_nested():
            # The workers of a search may share a folder. In the same order, they would
            # all compute the same recording at the same time.
            random.Random().shuffle(order)
        for row, item in order:
            own = item_key(item) if any(task_keys) else None
            keys = [key + own if key and own else None for key in task_keys]
            if entry := keys[0] and find(keys[0], self.folder):
                yield row, entry
            missing = {} if entry else {keys[0]: tasks[0]}
            for key, task in zip(keys[1:], tasks[1:], strict=True):
                if key and not find(key, self.folder):
                    missing[key] = task
            if missing:
                misses.append((row, list(missing), not entry))
                visits.append((item, self.names[row], [*missing.values()], on_error))
        files = [item for item, *_ in visits if not isinstance(item, Recording)]
        outcomes = in_parallel(_visit, visits, self.n_jobs, files, prefer=self.prefer)
        outcomes = with_progress(outcomes, self.progress, len(visits), "recording")
        for outcome, (row, made_keys, is_due) in zip(outcomes, misses, strict=True):
            made, has_failed = outcome
            for key, entry in zip(made_keys, made, strict=False):
                if key and not has_failed:
                    keep(key, entry, self.folder)
            if is_due:
                yield row, made[0]


def _visit(
    item: Item, name: str, tasks: list[Task], on_error: Callable[[str], Any] | None
) -> tuple[list[Entry], bool]:
    """Load one recording and run tasks on it. Also tell whether that has failed."""
    is_outermost, is_loaded, entries = not is_collecting(), False, []
    if is_outermost and _in_dask():
        _reuse_freed_memory()
    try:
        # The tasks share the work that they have in common, even if the memory is full.
        with holding({} if is_outermost else None), collect() as of_loading:
            recording, is_loaded = load(item), True
            for task in tasks:
                with collect() as notices:
                    entries.append((task(recording), notices))
                notices[:0] = of_loading
    except Exception as error:
        if on_error and isinstance(error, ValueError | OSError | MemoryError):
            return [(on_error(_cause(error, name)), [])], True
        # The reader's errors name the file, and an outer map names the recording.
        if is_loaded and is_outermost:
            if type(error) is ValueError:
                raise ValueError(f"{name}: {error}") from error
            error.add_note(f"The recording was {name}.")
        raise
    return entries, False


def _cause(error: Exception, name: str) -> str:
    if isinstance(error, OSError) and error.filename == name:
        return f"{error.strerror}."
    return str(error).removeprefix(f"{name}: ") or type(error).__name__


def _announce(entries: list[Entry], names: Sequence[str]) -> list[Any]:
    """Raise each recording's notices under its name, and return the results."""
    general: set[str] = set()
    mixtures: Counter[str] = Counter()
    for (_, notices), name in zip(entries, names, strict=True):
        for message, category in dict.fromkeys(notices):
            if category is MixtureWarning and not is_collecting():
                mixtures[message] += 1
            elif message not in general:
                warn(message, category, about=name)
            if category is GeneralWarning:
                general.add(message)
    for message, count in mixtures.items():
        if count < len(entries):
            warn(message, MixtureWarning)
    return [result for result, _ in entries]


def in_parallel(
    function: Callable[..., Result],
    calls: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    files: Sequence[PathLike] = (),
    **options: Any,
) -> Iterable[Result]:
    """Call a function with each tuple of arguments, giving results as they come.

    ``files`` are those that the workers will read.
    """
    # joblib forgets the number of jobs in a parallel_config when threads are preferred.
    if len(calls) < 2 or _is_nested() or (n_jobs := effective_n_jobs(n_jobs)) == 1:
        return (function(*arguments) for arguments in calls)
    backend = get_active_backend()[0]
    if hasattr(backend, "client"):
        _check_cluster(backend.client, [str(Path(one).absolute()) for one in files])
    can_stream = backend.supports_return_generator
    run = Parallel(n_jobs, return_as="generator" if can_stream else "list", **options)
    folder = Path.cwd()
    return run(delayed(_in_folder)(folder, function, *one) for one in calls)


def _in_folder(
    folder: Path, function: Callable[..., Result], *arguments: Any
) -> Result:
    """Run a function where the caller is, so that relative paths mean the same files.

    A worker process outlives the call that started it, and stays in that call's folder.
    """
    with suppress(OSError):  # A worker on another host may not have the folder.
        os.chdir(folder)
    return function(*arguments)


def _check_cluster(client: Any, files: list[str]) -> None:
    """Refuse Dask workers that have another version, or that cannot see the files."""

    # An inner function travels as code, so it runs without this version of the package.
    def survey() -> tuple[str, list[str]]:
        try:
            version = importlib.import_module("sklearn_crackles").__version__
        except ImportError:
            version = "none"
        return version, [file for file in files if not os.access(file, os.R_OK)]

    for worker, (version, unseen) in client.run(survey).items():
        if version != __version__:
            raise RuntimeError(
                f"The worker at {worker} has version {version} of sklearn_crackles, "
                f"but this process has {__version__}. Install the same one everywhere."
            )
        if unseen := [file for file in unseen if os.access(file, os.R_OK)]:
            raise FileNotFoundError(
                f"The worker at {worker} cannot read {len(unseen)} of the {len(files)} "
                f"sound files, such as {unseen[0]}. Every worker must have the files "
                "at the same paths."
            )


def _is_nested() -> bool:
    """Tell whether an outer parallel call already keeps the cores busy."""
    # joblib does not count the level inside a Dask task.
    return bool(is_collecting() or get_active_backend()[0].nesting_level or _in_dask())


def _in_dask() -> bool:
    if (distributed := sys.modules.get("distributed")) is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


@functools.cache
def _reuse_freed_memory() -> None:
    """Undo a setting of Dask's that makes our steps two to three times slower.

    Dask tells glibc to hand every freed array back to the system, which must then clear
    the pages of the next one. These are the limits that glibc itself would settle on.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 2**26)
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)


def with_progress(
    results: Iterable[Result], title: str | None, total: int, unit: str
) -> Iterable[Result]:
    """Show a progress bar over some results, if there is a title for it."""
    if title is None or total == 0 or is_quiet():
        return results
    from tqdm import tqdm

    return tqdm(results, desc=title, total=total, unit=unit)
