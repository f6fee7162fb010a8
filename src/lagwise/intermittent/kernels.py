"""The forward filter of the hidden Markov model."""

import numpy as np

from lagwise.core.numerics.jit import kernel
from lagwise.core.types import FloatArray, IntArray

PAUSE, RESUME, STOP, RESTART, JUMP = range(5)  # the places in `rates`, each a probability in one step


@kernel
def forward(
    codes: IntArray,
    likelihoods: FloatArray,
    silent: FloatArray,
    moves: FloatArray,
    fresh: FloatArray,
    rates: FloatArray,
    state: FloatArray,
    selling: FloatArray,
) -> float:
    """Move `state` through the rows, and return their log likelihood.

    `state` holds the next row's probabilities: of selling at each level, of a pause at each level, and of a stop.
    Row t has the probability `likelihoods[codes[t]]` at each level, and `silent[codes[t]]` in a pause or a stop.
    `moves` is the level's transition matrix, and `fresh` its distribution after a jump or a restart.
    `selling` gets each row's prediction of the first part of the state; if it has fewer rows, its last is reused.
    """
    size = len(fresh)
    pause = rates[PAUSE]
    resume = rates[RESUME]
    stop = rates[STOP]
    restart = rates[RESTART]
    jump = rates[JUMP]
    logs = 0.0
    for t in range(len(codes)):
        code = codes[t]
        row = min(t, len(selling) - 1)
        sold = 0.0
        paused = 0.0
        for i in range(size):
            selling[row, i] = state[i]
            sold += state[i] * likelihoods[code, i]
            paused += state[size + i]
        total = sold + silent[code] * (paused + state[2 * size])
        logs += np.log(total)

        stopped = state[2 * size] * silent[code] / total
        state[2 * size] = stopped * (1 - restart) + stop * sold / total
        arriving = stopped * restart + jump * sold / total
        for i in range(size):
            waiting = state[size + i] * silent[code] / total
            state[i] = arriving * fresh[i] + resume * waiting
            state[size + i] = (1 - resume) * waiting + pause * selling[row, i] * likelihoods[code, i] / total
        for i in range(size):
            staying = (1 - pause - stop - jump) * selling[row, i] * likelihoods[code, i] / total
            if staying > 1e-9:
                for j in range(size):
                    state[j] += staying * moves[i, j]
    return logs
