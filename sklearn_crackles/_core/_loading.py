"""Reading a recording for given steps, in the memory that there is."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

from .._typing import PathLike
from ..dsp._envelopes import ANALYSIS_RATE
from ..io._audio import read_resampled, sound_size
from ..io._audio._path import without_proposed_artefacts
from ..recording import Recording
from ._input import Item, load

# Shorter files are read whole, which is quicker and keeps their exact duration.
_LONG_FILE = 2**23
# So many bytes are taken for granted.
_LITTLE = 2**28
_SAMPLE_SIZE = 8


class Needs(NamedTuple):
    """What some steps ask of a recording."""

    only_4_khz: bool
    #: For each hungry step: its name, and its bytes a sample and a second.
    memory: list[tuple[str, float, float]]


def needs_of(steps: Sequence[Any], returns_sound: bool) -> Needs:
    """Sum up the needs of steps that run in this order."""
    if steps and not returns_sound and all(map(_needs_only_4_khz, steps)):
        return Needs(True, [])
    memory, held = [], 0
    for step in steps:
        if step._bytes_per_sample and not step._needs_only_4_khz():
            name = type(step).__name__
            memory.append((name, held + step._bytes_per_sample, step._bytes_per_second))
        if getattr(step, "target_rate", None):
            break  # The later steps check for themselves, at the new rate.
        held += _SAMPLE_SIZE * step._returns_sound()
    return Needs(False, memory)


def _needs_only_4_khz(step: Any) -> bool:
    if not (hasattr(step, "_needs_only_4_khz") and step._needs_only_4_khz()):
        return False
    helpers = (value for value in vars(step).values() if hasattr(value, "detect"))
    return all(map(_needs_only_4_khz, helpers))


def load_for(item: Item, needs: Needs, name: str) -> Recording:
    """Return the sound of an item, at 4 kHz if it is a long file and that will do."""
    if (needs.only_4_khz or needs.memory) and _may_be_long(item):
        n_samples, rate = sound_size(item)
        if needs.only_4_khz and n_samples > _LONG_FILE and rate > ANALYSIS_RATE:
            return without_proposed_artefacts(read_resampled(item, ANALYSIS_RATE))
        _check_room(name, needs, n_samples, rate, unread=n_samples * _SAMPLE_SIZE)
    recording = without_proposed_artefacts(load(item))
    _check_room(name, needs, len(recording), recording.sample_rate, unread=0)
    return recording


def _may_be_long(item: Item) -> TypeGuard[PathLike]:
    """Tell a file that is worth opening twice. A compressed one may hold any length."""
    if isinstance(item, Recording):
        return False
    path = Path(item)
    return path.suffix.lower() != ".wav" or path.stat().st_size > _LONG_FILE // 4


def _check_room(
    name: str, needs: Needs, n_samples: int, rate: float, *, unread: int
) -> None:
    duration = n_samples / rate
    for step, per_sample, per_second in needs.memory:
        needed = unread + max(per_sample * n_samples, per_second * duration)
        if needed > _LITTLE and needed > (free := free_memory()):
            raise MemoryError(
                f"{name}: {step} needs about {needed / 1e9:.1f} GB of memory for "
                f"{duration:,.0f} s at {rate:,g} Hz, and {free / 1e9:.1f} GB is free. "
                "Cut the recording, or count with AdaptiveDetector alone, which reads "
                "a long file in blocks."
            )


def free_memory() -> float:
    """Return the bytes that this process may still take; infinity but on Linux."""
    free = [math.inf]
    with suppress(OSError, ValueError):
        swap = _number("/proc/meminfo", "SwapFree:")
        free.append(1024 * (_number("/proc/meminfo", "MemAvailable:") + swap))
    for limit, use in [("address space", "VmSize:"), ("data size", "VmData:")]:
        with suppress(OSError, ValueError):  # "unlimited" is no number.
            used = 1024 * _number("/proc/self/status", use)
            free.append(_number("/proc/self/limits", f"Max {limit}") - used)
    with suppress(OSError, ValueError):  # A container's limit.
        used = _number("/sys/fs/cgroup/memory.stat", "anon ")
        free.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - used)
    return max(min(free), 0)


def _number(path: str, label: str) -> int:
    """Read the number that follows a label."""
    _, rest = Path(path).read_text().split(label, 1)
    return int(rest.split()[0])
