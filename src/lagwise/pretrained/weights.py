"""Find a network's files, in a folder or on the model hub, and the revision that pins them."""

import hashlib
import json
import time
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from lagwise.core.errors import InputError, log

_CONFIG = "config.json"
_WEIGHTS = "model.safetensors"  # unlike a pickle, it cannot hold code
_PIPELINES = {"Chronos2Pipeline": True, "ChronosBoltPipeline": False}  # whether each takes several channels at once
_RETRY_SECONDS = 60  # so that a thousand series do not each wait for a hub that is out of reach


class Weights(NamedTuple):
    name: str  # on the hub, or the absolute path of a folder
    revision: str  # the hub's commit, or the SHA-256 of a folder's files
    folder: Path
    joint: bool  # it forecasts several outputs together, and takes inputs
    context: int  # the most rows that it reads
    horizon: int  # the most steps that it was trained for


_failures: dict[tuple[str, str | None], tuple[float, str]] = {}


def find_weights(name: str, revision: str | None) -> Weights:
    """The files of a network. They are downloaded if need be, but not yet loaded."""
    if find_spec("chronos") is None:
        raise InputError("Pretrained needs chronos-forecasting. Install it with: pip install 'lagwise[pretrained]'")
    folder = Path(name).expanduser()
    if folder.is_dir():
        return _in_folder(folder.resolve(), revision)
    if folder.is_absolute() or name.startswith("."):
        raise InputError(f"There is no folder {name}. Pass the folder that holds {_CONFIG} and {_WEIGHTS}.")
    when, reason = _failures.get((name, revision), (0.0, ""))
    if reason and time.monotonic() - when < _RETRY_SECONDS:
        raise InputError(reason)
    try:
        return _on_hub(name, revision)
    except InputError as error:
        _failures[name, revision] = time.monotonic(), str(error)
        raise


def _in_folder(folder: Path, revision: str | None) -> Weights:
    files = [folder / _CONFIG, folder / _WEIGHTS]
    if lacking := [file.name for file in files if not file.is_file()]:
        raise InputError(
            f"{folder} has no {lacking[0]}. Pass a folder that a Chronos pipeline's save_pretrained wrote."
        )
    found = _digest(*((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files))
    if revision not in (None, found):
        raise InputError(
            f"The files in {folder} are not those of revision {revision}. Put those back, or fit again with these."
        )
    return _described(str(folder), found, folder)


@cache
def _digest(*versions: tuple[Path, int, int]) -> str:
    whole = hashlib.sha256()
    for file, _, _ in versions:
        with file.open("rb") as stream:
            whole.update(hashlib.file_digest(stream, "sha256").digest())
    return whole.hexdigest()


@cache
def _on_hub(name: str, revision: str | None) -> Weights:
    folder = _download(name, _CONFIG, revision).parent
    weights = _described(name, folder.name, folder)  # the hub's cache names a folder by its commit
    if not (folder / _WEIGHTS).exists():
        log.info("Downloading the weights of %s. That is needed only once.", name)
        _download(name, _WEIGHTS, weights.revision)
    return weights


def _download(name: str, file: str, revision: str | None) -> Path:
    from huggingface_hub import hf_hub_download

    try:
        return Path(hf_hub_download(name, file, revision=revision))
    except Exception as error:  # which class it is depends on the client's version, and on its library for HTTP
        at_revision = "" if revision is None else f" at revision {revision}"
        raise InputError(
            f"{name!r} is no folder here, and its {file}{at_revision} could not be fetched from the model hub "
            f"({type(error).__name__}). Check the name and the network, or download the model elsewhere and pass "
            "its folder."
        ) from error


@cache
def _described(name: str, revision: str, folder: Path) -> Weights:
    try:
        config = json.loads((folder / _CONFIG).read_bytes())
        joint = _PIPELINES[config["chronos_pipeline_class"]]
        sizes = config["chronos_config"]
        horizon = sizes["max_output_patches"] * sizes["output_patch_size"] if joint else sizes["prediction_length"]
        return Weights(name, revision, folder, joint, int(sizes["context_length"]), int(horizon))
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{name!r} is neither a Chronos-2 nor a Chronos-Bolt model. Pass one such as 'amazon/chronos-2'."
        ) from None
