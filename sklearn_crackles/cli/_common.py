"""Options, messages, guards and input files that the commands share."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import joblib
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch

from .._core import Batch
from .._notices import warn
from .._typing import PathLike
from .._validation import check_n_jobs, check_number
from ..io import load_study
from ..io._audio import MarkedPath, foreign_format, looks_like_sound
from ..io._output import csv_text, write_text
from ..pipelines import METHODS
from ..plotting._common import counted
from ..recording import Recording

Result = TypeVar("Result")

# From this many files on, processes save more time than they take to start.
_MANY_FILES = 200

# A file with one of these endings is meant as sound, so failing to read it is an error.
_SOUND_SUFFIXES = re.compile(
    r"\.(wave?|w64|rf64|flac|aif[fc]?|caf|au|snd|og[ga]|opus|mp[234]|m4a|aac|3gpp?|3g[2a]"
    r"|web[ma]|mka|amr|awb|wma|ac3|ape|wv|gsm|sph|voc|raw|pcm|zsa)",
    re.IGNORECASE,
)
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xls"}


class Failure(NamedTuple):
    """Why a recording gave no result."""

    cause: str


def say(message: str) -> None:
    """Print a line on standard error."""
    print(message.encode(errors="backslashreplace").decode(), file=sys.stderr)


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of every command that reads sound."""
    parser.add_argument(
        "--channel",
        type=int,
        metavar="N",
        help="Read this channel of each sound file. The first channel is 0.",
    )
    parser.add_argument(
        "--jobs",
        type=int,
        default=-1,
        metavar="N",
        help="Process this many recordings at once. The default is one for each "
        "processor core.",
    )
    parser.add_argument(
        "--quiet", action="store_true", help="Print only results, warnings and errors."
    )


def add_method_option(parser: argparse.ArgumentParser) -> None:
    """Add the choice of counter."""
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="adaptive",
        help="Choose how to find crackles. 'adaptive', the default, uses trained "
        "networks. 'hee' looks for peaks in the sound's energy (the Hilbert energy "
        "envelope). 'published' follows the thesis of Pal (2021).",
    )
    parser.add_argument(
        "--keep-artefacts",
        action="store_true",
        help="Do not search for artefacts such as coughs and rubbing, and do not "
        "repair hum or dropouts. Stretches that you marked as artefacts are still "
        "left out.",
    )


def add_study_arguments(
    parser: argparse.ArgumentParser,
    needs: str = "It needs the columns file, patient and label.",
) -> None:
    """Add the study table and how to read it. ``needs`` ends the table's help."""
    parser.add_argument(
        "table",
        type=Path,
        help="This is the study's table, in CSV, TSV or xlsx format, with a row for "
        f"each recording. {needs}",
    )
    add_table_options(parser)


def add_table_output(parser: argparse.ArgumentParser) -> None:
    """Add the file for a command's table of results."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="CSV",
        help="Write the table of results to this file. By default it is printed.",
    )


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Add how to read a study table."""
    parser.add_argument(
        "--folder",
        type=Path,
        metavar="DIR",
        help="Look in this folder for the files that the table names. The default is "
        "the table's own folder.",
    )
    parser.add_argument(
        "--marks",
        type=Path,
        metavar="DIR",
        help="Use the corrected Audacity label files in this folder. Each applies to "
        "the recording of the same name.",
    )
    parser.add_argument(
        "--encoding",
        metavar="NAME",
        help="Read the table in this text encoding, such as cp1251. You need this only "
        "if the table is not in Unicode.",
    )
    parser.add_argument(
        "--sheet",
        metavar="NAME",
        help="Read this sheet of an Excel workbook. You need this only if several "
        "sheets have the required columns.",
    )
    parser.add_argument(
        "--phases",
        nargs=2,
        metavar=("IN", "OUT"),
        help="Give the words that your label files use for inspiration and expiration.",
    )


def table_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of ``load_study`` that the options stand for."""
    names = ("folder", "encoding", "channel", "sheet", "phases")
    return {name: getattr(args, name) for name in names} | {"labels": args.marks}


def read_study(args: argparse.Namespace, *, require_label: bool) -> Bunch:
    """Load the table that :func:`add_study_arguments` names."""
    return load_study(args.table, require_label=require_label, **table_options(args))


def files_of_study(args: argparse.Namespace, study: Bunch) -> list[PathLike]:
    """List the table and every file that it names."""
    return [args.table, *study.data, *label_files_of(study.data)]


def label_files_of(sounds: Sequence[PathLike]) -> list[PathLike]:
    """List the label files that some sounds carry."""
    marked = [sound for sound in sounds if isinstance(sound, MarkedPath)]
    return [f for one in marked for f in (one.marks_file, one.crackle_marks_file) if f]


def process_files(
    function: Callable[[Recording], Result],
    paths: Sequence[PathLike],
    args: argparse.Namespace,
) -> list[Result | Failure]:
    """Apply a function to each file. One that fails is named, and the rest go on."""
    check_n_jobs(args.jobs)
    check_number("channel", args.channel, closed="left", integer=True, optional=True)
    # Matplotlib is not safe in threads.
    needs_processes = len(paths) >= _MANY_FILES or any(
        getattr(args, option, None) for option in ("plots", "review")
    )
    batch = Batch(
        paths,
        n_jobs=args.jobs,
        prefer="processes" if needs_processes else "threads",
        progress=None if args.quiet else args.command,
        reuse=False,
    )
    results = batch.map(function, on_error=Failure)
    for path, result in zip(paths, results, strict=True):
        if isinstance(result, Failure):
            say(f"error: {os.fspath(path)}: {result.cause}")
    return results


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[PathLike]) -> None:
    """Refuse, before any work, an output that is an input or cannot be written."""
    protected = {_identity(path) for path in inputs if Path(path).exists()}
    planned: set[Path] = set()
    for output in filter(None, outputs):
        if output.exists() and _identity(output) in protected:
            raise ValueError(
                f"{output} is an input of this run, so it is not overwritten. Choose "
                "another output."
            )
        if output.exists() and not output.is_file():
            raise ValueError(
                f"{output} cannot be written: it exists, but is not a file."
            )
        if output.resolve() in planned:
            raise ValueError(
                f"Two outputs would be written to the same file, {output}."
            )
        planned.add(output.resolve())
        folder = next(parent for parent in output.resolve().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise ValueError(
                f"{output} cannot be written: {folder} is not a writable folder."
            )


def check_table_output(path: Path | None) -> None:
    """Refuse to put a table over a recording, as a slip like ``-o *.wav`` would."""
    if path is not None and path.is_file() and looks_like_sound(path):
        raise ValueError(f"{path} is a sound file, and is not overwritten.")


def write_table(path: Path | None, table: Any) -> None:
    """Write a DataFrame as CSV to a file, or else to standard output."""
    if path is None:
        sys.stdout.write(csv_text(table).encode(errors="backslashreplace").decode())
    else:
        write_text(path, csv_text(table))


def _identity(path: PathLike) -> tuple[int, int]:
    """Return a file's device and inode, which all links and paths to it share."""
    status = Path(path).stat()
    return status.st_dev, status.st_ino


def is_table(path: Path) -> bool:
    """Tell whether a file that the user names is meant as a study table."""
    return path.suffix.lower() in _TABLE_SUFFIXES and not _passes(
        looks_like_sound, path
    )


def sound_files(path: Path) -> list[Path]:
    """List a folder's sound files at any depth, except hidden ones."""
    if not path.is_dir():
        return [path]
    found, foreign, seen = [], [], set()
    # A folder that cannot be listed is kept, so that it is reported like a bad file.
    walk = os.walk(
        path, followlinks=True, onerror=lambda e: found.append(Path(e.filename))
    )
    for folder, folders, names in walk:
        seen.add(Path(folder).resolve())
        folders[:] = [
            name
            for name in folders
            if name[0] != "." and Path(folder, name).resolve() not in seen
        ]
        for file in (Path(folder, name) for name in names if name[0] != "."):
            if _SOUND_SUFFIXES.fullmatch(file.suffix) or _passes(
                looks_like_sound, file
            ):
                found.append(file)
            elif file.suffix != ".hea" and _passes(foreign_format, file):
                foreign.append(file)
    if foreign:
        warn(
            f"Skipped {counted(len(foreign), 'file')} in a format that cannot be read. "
            f"{min(foreign)} is {foreign_format(min(foreign))}"
        )
    return sorted(found)


def _passes(test: Callable[[Path], object], path: Path) -> bool:
    with suppress(OSError):
        return path.is_file() and bool(test(path))
    return False


def add_model_argument(parser: argparse.ArgumentParser) -> None:
    """Add the model file."""
    parser.add_argument(
        "model",
        type=Path,
        help="This is the file model.pkl that evaluate wrote. Opening such a file can "
        "run any code, so use only one that you trust.",
    )


def read_model(path: Path) -> Pipeline:
    """Load a fitted classifier of patients."""
    from ..report._model import patient_pipeline

    try:
        stored = joblib.load(path)
    except OSError:
        raise
    except Exception as error:  # Unpickling another kind of file can raise anything.
        raise ValueError(f"{path}: not a model file ({error!r}).") from error
    if (model := patient_pipeline(stored)) is None:
        raise ValueError(
            f"{path}: not a model of patients. Give the model.pkl that evaluate wrote, "
            "or a Pipeline that starts with PatientAverage."
        )
    if not hasattr(model, "classes_"):
        raise ValueError(f"{path}: the model is not fitted, or is not a classifier.")
    return model
