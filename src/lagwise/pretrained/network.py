"""Run a Chronos network. This is the one module that imports PyTorch, and it is imported at the first forecast."""

import threading
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from chronos import Chronos2Pipeline, ChronosBoltPipeline
from transformers.utils import logging

from lagwise.core.errors import InputError
from lagwise.core.parallel import threads_here
from lagwise.core.types import Array, FloatArray
from lagwise.pretrained.weights import Weights

_running = threading.Lock()  # PyTorch's count of threads belongs to the process


def predict(
    weights: Weights, pasts: Sequence[FloatArray], futures: Sequence[FloatArray]
) -> tuple[FloatArray, list[FloatArray]]:
    """One pass over a batch: the probabilities, and each member's quantiles, of shape (probabilities, steps, outputs).

    A past has the outputs and then the inputs as its columns, and a future has the inputs. Only the pasts' rows vary.
    """
    with _running:
        pipeline = _pipeline(weights)
        threads = torch.get_num_threads()
        torch.set_num_threads(threads_here())
        try:
            if len(futures[0]) <= weights.horizon:
                made = _quantiles(pipeline, weights, pasts, futures)
            else:
                with warnings.catch_warnings():  # the fit has said so, in its own way
                    warnings.filterwarnings("ignore", "We recommend keeping prediction length")
                    made = _quantiles(pipeline, weights, pasts, futures)
        finally:
            torch.set_num_threads(threads)
    return np.array(pipeline.quantiles), [part.numpy().astype(float).transpose(1, 2, 0) for part in made]


def _quantiles(pipeline: Any, weights: Weights, pasts: Sequence[FloatArray], futures: Sequence[FloatArray]) -> Any:
    steps, inputs = futures[0].shape
    channels = [np.ascontiguousarray(past.T, np.float32) for past in pasts]
    if not weights.joint:
        each_alone = [torch.from_numpy(channel) for member in channels for channel in member]
        return pipeline.predict(each_alone, steps).split(len(channels[0]))
    outputs = len(channels[0]) - inputs
    members = [
        {"target": past[:outputs], "past_covariates": _named(past[outputs:]), "future_covariates": _named(future.T)}
        for past, future in zip(channels, futures, strict=True)
    ]
    return pipeline.predict(members, steps, batch_size=sum(map(len, channels)))


def _named(channels: Array) -> dict[str, Array]:
    return {f"u{position}": channel.astype(np.float32) for position, channel in enumerate(channels)}


@lru_cache(maxsize=2)
def _pipeline(weights: Weights) -> Any:
    shows_bars = logging.is_progress_bar_enabled()
    logging.disable_progress_bar()
    try:
        kind = Chronos2Pipeline if weights.joint else ChronosBoltPipeline
        return kind.from_pretrained(str(weights.folder), use_safetensors=True)
    except Exception as error:  # safetensors, transformers and PyTorch each have their own
        raise InputError(
            f"The weights in {weights.folder} cannot be loaded ({type(error).__name__}: {error}). "
            "Delete them, and download them again."
        ) from error
    finally:
        if shows_bars:
            logging.enable_progress_bar()
