"""Timing calls, running release 0.1.0, and measuring the memory of fresh processes."""

import io
import json
import os
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ._scenarios import CACHE_SIZE

ROOT = Path(__file__).parents[1]
# The last commit of version 0.1.0.
_RELEASE = "8122267"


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


def run_python(*arguments: str, source: Path = ROOT, stdin: str = "") -> str:
    """Run a new interpreter as a user would, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
    environment.pop(CACHE_SIZE, None)
    return subprocess.run(
        [sys.executable, *arguments],
        input=stdin,
        env=environment,
        cwd=source,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout


def unpack_release(folder: Path) -> Path:
    """Take release 0.1.0 from the repository's history."""
    command = ["git", "archive", "--format=zip", _RELEASE, "sklearn_crackles"]
    archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE)
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    return folder


def run_scenario(source: Path, **order: Any) -> tuple[float, list[float]]:
    """Return the time and the result of a scenario, under the package in a folder."""
    script = str(ROOT / "benchmarks" / "_scenarios.py")
    version, seconds, result = json.loads(
        run_python(script, source=source, stdin=json.dumps(order))
    )
    assert (version == "0.1.0") == (source != ROOT), f"{source} ran {version}."
    return seconds, result


def peak_memory(code: str) -> float:
    """Return the peak resident memory of code in a new interpreter, in MB (Linux)."""
    # getrusage would report the parent's peak, which a new process inherits.
    status = run_python("-c", f"{code}\nprint(open('/proc/self/status').read())")
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
