"""Choosing the command, and turning errors and warnings into plain lines."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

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
    parser = argparse.ArgumentParser(
        prog="sklearn-crackles",
        description="Count lung crackles. A research tool, not a medical device.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        summary = module.__doc__
        module.add_arguments(
            commands.add_parser(
                name, help=summary, description=summary, allow_abbrev=False
            )
        )
    args = parser.parse_args(argv)
    shown: set[str] = set()

    def show_once(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show_once
        try:
            return _COMMANDS[args.command].run(args)
        except (ValueError, OSError) as error:
            say(f"error: {error}")
            return 1
        except KeyboardInterrupt:
            say("interrupted")
            return 130
