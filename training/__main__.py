"""Remake the weights of the networks from the recordings in $SKLEARN_CRACKLES_DATA."""

import argparse
from pathlib import Path

import numpy as np
import torch

from sklearn_crackles.breathing._network import WEIGHTS_FILE as BREATH_FILE
from sklearn_crackles.detection._learned._network import WEIGHTS_FILE as CRACKLE_FILE

from . import breaths, crackles, held_out
from .breath_clips import read_sources
from .corpus import data_folder, extra_cases, real_cases
from .crackle_examples import make_examples


def main() -> None:
    """Train, and overwrite the weights in the package."""
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--held-out",
        action="store_true",
        help="instead, fit the networks of the benchmarks into build/held_out",
    )
    args = parser.parse_args()
    torch.set_num_threads(1)  # More would change the order of sums.
    examples = make_examples(real_cases() + extra_cases(), seed=args.seed)
    sources = list(read_sources(data_folder()))
    if args.held_out:
        for part in held_out.PARTS:
            kept = [one for one in examples if not held_out.touches(part, one.origins)]
            _save(held_out.FOLDER / f"{part}.npz", crackles.fit(kept, seed=args.seed))
        for part in held_out.BREATH_PARTS:
            heard = held_out.sources_without(part, sources)
            _save(held_out.FOLDER / f"{part}.npz", breaths.fit(heard, seed=args.seed))
    else:
        _save(CRACKLE_FILE, crackles.fit(examples, seed=args.seed))
        _save(BREATH_FILE, breaths.fit(sources, seed=args.seed))


def _save(path: Path, weights: dict[str, np.ndarray]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, **weights)
    print(f"Wrote {path}", flush=True)


if __name__ == "__main__":
    main()
