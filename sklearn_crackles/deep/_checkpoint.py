"""Finding the files of a pretrained model, in a folder or on the Hugging Face hub.

Only ``config.json`` and safetensors files are ever fetched or read: neither holds code.
"""

import functools
import json
import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from xxhash import xxh3_128

from .._core._keys import file_version
from .._typing import PathLike

# What the revision of a folder starts with. A digest of its files follows.
_FOLDER_PREFIX = "xxh3:"
_CONFIG = "config.json"
_WEIGHTS = "model.safetensors"
_SHARDS = ["model.safetensors.index.json", "model-*.safetensors"]


class Checkpoint(NamedTuple):
    """One exact version of a model, and the folder that holds its configuration."""

    name: str
    revision: str
    folder: Path

    def settings(self) -> dict[str, Any]:
        """Read the configuration."""
        try:
            return dict(json.loads((self.folder / _CONFIG).read_bytes()))
        except (ValueError, TypeError) as error:
            raise ValueError(f"model={self.name!r}: {_CONFIG} is damaged.") from error

    def fetch_weights(self) -> None:
        """See that the folder holds the weights too."""
        is_from_hub = not self.revision.startswith(_FOLDER_PREFIX)
        if is_from_hub and not (self.folder / _WEIGHTS).exists():
            from huggingface_hub import snapshot_download

            with _explaining_failure(self.name):
                snapshot_download(
                    self.name,
                    revision=self.revision,
                    allow_patterns=[_WEIGHTS, *_SHARDS],
                )
        if not _weight_files(self.folder):
            raise FileNotFoundError(
                f"model={self.name!r} has no {_WEIGHTS}. Weights in other formats can "
                "hold code and are not read; save_pretrained converts them."
            )


# A branch means one commit for as long as the process lives.
_from_hub: dict[tuple[str, str | None], Checkpoint] = {}


def find_checkpoint(model: PathLike, revision: str | None) -> Checkpoint:
    """Resolve a folder, or else an id on the hub with a branch, tag or commit."""
    name, is_digest = os.fspath(model), (revision or "").startswith(_FOLDER_PREFIX)
    folder = Path(name).expanduser().absolute()
    if (folder / _CONFIG).is_file():
        files = folder / _CONFIG, *_weight_files(folder)
        versions = tuple(map(file_version, files))
        digest = (_digest if all(versions) else _digest.__wrapped__)(files, versions)
        if revision not in (None, digest):
            raise ValueError(
                f"model={name!r}: the files in this folder are not those of revision "
                f"{revision}, so they would give other features. Restore them, or fit "
                "again with revision=None."
            )
        return Checkpoint(name, digest, folder)
    if is_digest or Path(name).exists() or not _could_be_id(model):
        raise FileNotFoundError(
            f"model={name!r} is not a folder with a {_CONFIG}, as save_pretrained "
            "writes."
        )
    if (name, revision) not in _from_hub:
        from huggingface_hub import hf_hub_download

        with _explaining_failure(name):
            folder = Path(hf_hub_download(name, _CONFIG, revision=revision)).parent
        # The hub's cache names each folder by its commit.
        _from_hub[name, revision] = Checkpoint(name, folder.name, folder)
    return _from_hub[name, revision]


def _could_be_id(model: PathLike) -> bool:
    from huggingface_hub.utils import validate_repo_id

    try:
        validate_repo_id(model)  # type: ignore[arg-type]
    except ValueError:
        return False
    return True


def _weight_files(folder: Path) -> list[Path]:
    return sorted(path for one in (_WEIGHTS, *_SHARDS) for path in folder.glob(one))


@functools.lru_cache(maxsize=64)
def _digest(files: tuple[Path, ...], versions: Hashable) -> str:
    state = xxh3_128()
    for path in files:
        with path.open("rb") as file:
            while block := file.read(2**20):
                state.update(block)
    return _FOLDER_PREFIX + state.hexdigest()


@contextmanager
def _explaining_failure(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The hub's errors and its client's share no class.
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise OSError(
            f"model={name!r} is no folder, and could not be fetched from the Hugging "
            f"Face hub. Check the name, the revision and the network, or download "
            f"{_CONFIG} and {_WEIGHTS} elsewhere and pass their folder as model. "
            f"The cause: {cause}"
        ) from error
