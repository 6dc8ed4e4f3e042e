"""Timing calls and measuring the memory of fresh processes."""

import subprocess
import sys
import time
from collections.abc import Callable


def best_times(
    *calls: Callable[[], object], budget: float = 2.0, least: int = 3
) -> list[float]:
    """Return the shortest time of each call in seconds, running them in turn."""
    for call in calls:
        call()  # Imports and compilation are measured elsewhere.
    times: list[list[float]] = [[] for _ in calls]
    while len(times[0]) < least or sum(map(sum, times)) < budget:
        for own, call in zip(times, calls, strict=True):
            start = time.perf_counter()
            call()
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def run_python(code: str) -> str:
    """Run code in a new interpreter, and return what it prints."""
    return subprocess.run(
        [sys.executable, "-c", code], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def peak_memory(code: str) -> float:
    """Return the peak resident memory of code in a new interpreter, in MB (Linux)."""
    # getrusage would report the parent's peak, which a new process inherits.
    status = run_python(f"{code}\nprint(open('/proc/self/status').read())")
    return int(status.split("VmHWM:")[1].split()[0]) / 1024
