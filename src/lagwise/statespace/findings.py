"""What a fit shows of a plant, in words and tables for a reader."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.errors import listing, plural
from lagwise.core.types import Array, BoolArray
from lagwise.statespace.process import StateSpaceProcess

_MOST_PATHS = 4  # that get a sentence; the summary has them all
_SURE = 3  # standard errors, from which a gain is reported
_LONGEST_RISE = 2000  # rows


def of_paths(
    process: StateSpaceProcess, gains: pd.DataFrame, delays: Sequence[int], integrating: BoolArray
) -> list[str]:
    """A sentence for each of the surest effects of an input on an output."""
    values, errors = (gains[column].to_numpy().reshape(process.D.shape) for column in ("gain", "std. error"))
    sureness = np.abs(values) / np.maximum(errors, 1e-12 * np.abs(values) + 1e-300)
    steps = process.step_response(_LONGEST_RISE)
    sentences = []
    for place in np.argsort(-sureness, axis=None, kind="stable")[:_MOST_PATHS]:
        row, column = divmod(int(place), len(delays))
        if sureness[row, column] < _SURE:
            break
        gain = values[row, column]
        delay = delays[column]
        sentence = f"A lasting rise of 1 in {process.exog_names[column]!r} {'raises' if gain > 0 else 'lowers'} "
        sentence += f"{process.names[row]!r} by {abs(gain):.3g} (give or take {2 * errors[row, column]:.2g})"
        start = f"begins after {plural(delay, 'row')}" if delay else "begins at once"
        reached = np.flatnonzero(steps[:, row, column] / gain >= 0.9)
        if integrating[row]:
            sentences.append(f"{sentence} in every row, without end. The effect {start}.")
        elif len(reached) and reached[0] > delay:
            sentences.append(f"{sentence}. The effect {start}, and reaches 90% after {plural(int(reached[0]), 'row')}.")
        else:
            sentences.append(f"{sentence}. The effect {start}.")
    return sentences


def of_networks(held_out: Sequence[float]) -> list[str]:
    if len(held_out) != 2 or held_out[1] >= held_out[0]:
        return []
    return [
        "The outputs do not respond in proportion to the inputs: on rows that were held out, a nonlinear model "
        f"missed by {held_out[1] / held_out[0]:.1%} of what the best linear one did."
    ]


def of_feedback(data: Data, feedback: BoolArray) -> list[str]:
    if not feedback.any():
        return []
    names = listing(np.array(data.exog_names)[feedback])
    return [f"There is feedback: earlier outputs move {names}, as a controller would."]


def pole_table(poles: Array) -> pd.DataFrame:
    """One of each conjugate pair, with what it means in time. Times are in rows."""
    poles = poles[poles.imag >= 0]
    rates = np.log(poles)
    decay = np.maximum(-rates.real, 0)
    turn = np.abs(rates.imag)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "time constant (rows)": 1 / decay,
            "period (rows)": np.where(turn > 0, 2 * np.pi / turn, np.nan),
            "damping": np.where(turn > 0, decay / np.abs(rates), np.nan),
        }
    names = [f"{pole.real:.5g} ± {pole.imag:.4g}j" if pole.imag else f"{pole.real:.5g}" for pole in poles]
    return pd.DataFrame(columns, pd.Index(names, name="pole"))
