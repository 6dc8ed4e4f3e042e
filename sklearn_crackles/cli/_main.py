"""Choosing the command, and turning errors and warnings into plain lines."""

from __future__ import annotations

import argparse
import errno
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import cache
from pathlib import Path
from typing import Any, TextIO

from .._version import __version__
from . import _analyze, _demo, _evaluate, _predict, _validate
from ._common import say

_COMMANDS = {
    "demo": _demo,
    "analyze": _analyze,
    "evaluate": _evaluate,
    "predict": _predict,
    "validate": _validate,
}


class _Outlet:
    """A stream that drops its text once the reader has gone, as ``head`` does.

    The command then still writes its files.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # The latter on Windows.
                raise
            # Python flushes the stream once more as it exits.
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    argv : sequence of str, default=None
        The arguments; None takes those of the process.

    Returns
    -------
    int
        The exit status: 0, or 1 for a fault in the input. Wrong usage exits with 2.
    """
    output: Any = _Outlet(sys.stdout)
    errors: Any = _Outlet(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        return _run(_parser().parse_args(argv))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sklearn-crackles",
        description="Find and count crackles in lung recordings, and test whether they "
        "tell groups of patients apart. This is a research tool, not a medical device.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="version", version=__version__, help="Print the version."
    )
    commands = parser.add_subparsers(
        dest="command",
        required=True,
        help="Add --help after a command to see its options.",
    )
    for name, module in _COMMANDS.items():
        summary = module.__doc__
        module.add_arguments(
            commands.add_parser(
                name, help=summary, description=summary, allow_abbrev=False
            )
        )
    return parser


def _run(args: argparse.Namespace) -> int:
    say_once = cache(say)
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda text, *_, **__: say_once(f"warning: {text}")
        try:
            return _COMMANDS[args.command].run(args)
        except (ValueError, OSError) as error:
            say(f"error: {error}")
            return 1
        except KeyboardInterrupt:
            say("interrupted")
            return 130
