"""Count the crackles and breaths of each recording."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from sklearn.pipeline import Pipeline, make_pipeline

from .._base._stateless import run_to_last_step
from ..detection._measures import MEASURES
from ..events import BreathCycles, CrackleEvents
from ..io import write_labels
from ..io._audio import MarkedPath
from ..io._output import atomic_file
from ..pipelines import make_counter
from ..plotting import DetectionDisplay
from ..preprocessing import LungSoundFilter
from ..quality import FLAGS, assess
from ..recording import Recording
from ..separation import IEMFDSeparator
from ._common import (
    Failure,
    add_method_option,
    add_run_options,
    check_outputs,
    check_table_output,
    process_files,
    say,
    write_table,
)
from ._files import output_stems, sound_files

_COLUMNS = [
    "file",
    "duration",
    "sample_rate",
    "n_crackles",
    "n_breaths",
    "crackles_per_breath",
    "crackles_per_second",
    "inspiratory_crackles_per_breath",
    "fine_share",
    "median_idw",
    "median_2cd",
    *FLAGS,
]
# Each further output: the option that names its folder, and how its name ends.
_EXTRAS = {
    "labels": ("labels", ".labels.txt"),
    "plot": ("plots", ".png"),
    "crackles": ("separated", ".crackles.wav"),
    "breath": ("separated", ".breath.wav"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("inputs", nargs="+", type=Path, metavar="FILES_OR_FOLDERS")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="CSV",
        help="the table (default: standard output)",
    )
    add_method_option(parser)
    parser.add_argument(
        "--sensitivity",
        type=float,
        metavar="S",
        help="from 0 to 1, for the adaptive method (default: 0.5)",
    )
    for option, what in [
        ("--labels", "Audacity label tracks"),
        ("--plots", "pictures"),
        ("--separated", "the crackle and breath parts (IEM-FD)"),
    ]:
        parser.add_argument(option, type=Path, metavar="DIR", help=f"write {what} here")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    """Write a row for each readable file; return 1 if any input gave none."""
    import pandas as pd

    counter = _counter(args)
    found = {given: sound_files(given) for given in args.inputs}
    for given in (given for given, own in found.items() if not own):
        say(f"error: {given}: the folder holds no sound files.")
    unique: dict[Path, Path] = {}
    for path in (path for own in found.values() for path in own):
        unique.setdefault(path.resolve(), path)
    if not (paths := list(unique.values())):
        return 1
    extras = {
        str(path): {
            kind: getattr(args, option) / f"{stem}{ending}"
            for kind, (option, ending) in _EXTRAS.items()
            if getattr(args, option)
        }
        for path, stem in zip(paths, output_stems(paths), strict=True)
    }
    check_outputs(
        [args.output, *(p for own in extras.values() for p in own.values())], paths
    )
    check_table_output(args.output)
    items = [MarkedPath(str(path), args.channel) for path in paths]
    results = process_files(partial(_analyze, counter, extras), items, args)
    rows = [row for row in results if not isinstance(row, Failure)]
    if rows:  # An earlier table is worth more than an empty one.
        write_table(args.output, pd.DataFrame(rows, columns=_COLUMNS))
    return int(len(rows) < len(paths) or not all(found.values()))


def _counter(args: argparse.Namespace) -> Pipeline:
    counter = make_counter(args.method)
    if args.sensitivity is not None:
        if args.method != "adaptive":
            raise ValueError("--sensitivity belongs to --method adaptive.")
        counter[-1].set_params(sensitivity=args.sensitivity)._check_parameters()
    return counter


def _analyze(
    counter: Pipeline, extras: dict[str, dict[str, Path]], recording: Recording
) -> dict[str, Any]:
    detector, (sound,) = run_to_last_step(counter, [recording], "detect")
    tally = detector._tally(sound)
    outputs = extras[str(recording.name)]
    if "labels" in outputs:
        write_labels(outputs["labels"], crackles=tally.crackles, cycles=tally.cycles)
    if "plot" in outputs:
        _write_plot(outputs["plot"], recording, tally.crackles, tally.cycles)
    if "crackles" in outputs:
        _write_parts(outputs, recording)
    return {
        "file": recording.name,
        "duration": recording.duration,
        "sample_rate": recording.sample_rate,
        **{name: measure(tally) for name, measure in MEASURES.items()},
        **assess(recording),
    }


def _write_plot(
    path: Path, recording: Recording, crackles: CrackleEvents, cycles: BreathCycles
) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 5), layout="constrained")
    DetectionDisplay(recording, crackles=crackles, cycles=cycles).plot(
        figure.subplots(2, sharex=True)
    )
    with atomic_file(path) as file:
        figure.savefig(file, format="png", dpi=120)


def _write_parts(outputs: dict[str, Path], recording: Recording) -> None:
    """Write the crackle part and all the rest, which add up to the recording."""
    import soundfile

    separator = make_pipeline(LungSoundFilter(), IEMFDSeparator())
    crackles = separator.transform([recording])[0].samples
    for kind, part in [
        ("crackles", crackles),
        ("breath", recording.samples - crackles),
    ]:
        with atomic_file(outputs[kind]) as file:
            soundfile.write(
                file, part, int(recording.sample_rate), "FLOAT", format="WAV"
            )
