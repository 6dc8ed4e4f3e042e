"""Timing calls, and measuring the memory of fresh processes."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from sklearn_crackles._core._store import SIZE_VARIABLE

ROOT = Path(__file__).parents[1]


def best_times(
    *calls: Callable[[], object],
    clock: Callable[[], float] = time.perf_counter,
    budget: float = 1.0,
    least: int = 3,
    summary: Callable[[list[float]], float] = min,
) -> list[float]:
    """Return the shortest (or other) time of each call in seconds, taking turns."""
    times: list[list[float]] = [[] for _ in calls]
    while len(times[0]) < least or sum(map(sum, times)) < budget:
        for own, call in zip(times, calls, strict=True):
            start = clock()
            call()
            own.append(clock() - start)
    return [summary(own) for own in times]


def run_python(*arguments: str) -> str:
    """Run a new interpreter as a user would, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
    environment.pop(SIZE_VARIABLE, None)
    return subprocess.run(
        [sys.executable, *arguments],
        env=environment,
        cwd=ROOT,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout


def peak_memory(code: str) -> float:
    """Return the peak resident memory of code in a new interpreter, in MB (Linux)."""
    # getrusage would report the parent's peak, which a new process inherits.
    status = run_python("-c", f"{code}\nprint(open('/proc/self/status').read())")
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
