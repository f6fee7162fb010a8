"""The hidden Markov chain of the level: its grid, its moves, and its pauses and stops."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray, IntArray
from lagwise.intermittent.kernels import JUMP, PAUSE, RESTART, RESUME, STOP, forward


@saved("intermittent.Chain", "levels usual volatility spread fresh rates waiting")
@dataclass(frozen=True, eq=False)
class Chain:
    """The log level is an Ornstein-Uhlenbeck process on a grid, which now and then jumps, pauses or stops."""

    levels: FloatArray  # rising
    usual: float  # the level's mean in the long run
    volatility: float  # the standard deviation of the log level's step
    spread: float  # that of the log level in the long run
    fresh: FloatArray  # the level's distribution at first, and after a jump or a restart
    rates: FloatArray  # as `kernels` lays them out
    waiting: float  # the probability that the series begins in a pause, as before a launch

    def __post_init__(self) -> None:
        require_shape(self.levels, (max(len(self.levels), 2),))
        require_shape(self.fresh, self.levels.shape)
        require_shape(self.rates, (5,))

    @cached_property
    def moves(self) -> FloatArray:
        """The level's transition matrix: one step of a birth-and-death process with the diffusion's equilibrium."""
        logs = np.log(self.levels)
        density = log_density(logs, self.usual, self.spread)
        slope = np.exp(np.clip(np.diff(density) / 2, -2, 2))
        rate = self.volatility**2 / (2 * np.diff(logs))
        widths = np.gradient(logs)
        generator = np.diag(rate * slope / widths[:-1], 1) + np.diag(rate / slope / widths[1:], -1)
        moves = expm(generator - np.diag(generator.sum(axis=1)))
        return np.ascontiguousarray(np.where(moves > 1e-30, moves, 0))

    def start(self) -> FloatArray:
        """The first row's state."""
        return np.concatenate([(1 - self.waiting) * self.fresh, self.waiting * self.fresh, [0.0]])

    def filter(
        self, state: FloatArray, codes: IntArray, likelihoods: FloatArray, silent: FloatArray, kept: int = 1
    ) -> tuple[float, FloatArray]:
        """Move `state` through rows as `kernels.forward` takes them. Gives the log likelihood, and with `kept` as
        many as the rows, each one's probability of selling at each level."""
        selling = np.empty((kept, len(self.levels)))
        return forward(codes, likelihoods, silent, self.moves, self.fresh, self.rates, state, selling), selling

    def ahead(self, state: FloatArray, h: int) -> FloatArray:
        """The probability of selling at each level in the next h rows."""
        return self.filter(state.copy(), np.zeros(h, np.int64), np.ones((1, len(self.levels))), np.ones(1), h)[1]

    def transition(self) -> FloatArray:
        """The whole chain's matrix, with the states in the order of `kernels.forward`."""
        size = len(self.levels)
        pause, resume, stop, restart, jump = self.rates[[PAUSE, RESUME, STOP, RESTART, JUMP]]
        selling = (1 - pause - stop - jump) * self.moves + jump * self.fresh
        return np.block(
            [
                [selling, pause * np.eye(size), np.full((size, 1), stop)],
                [resume * np.eye(size), (1 - resume) * np.eye(size), np.zeros((size, 1))],
                [restart * self.fresh, np.zeros(size), 1 - restart],
            ]
        )


def log_density(logs: FloatArray, mean: float, spread: float) -> FloatArray:
    """That of the log of a log-normal level with this mean, less a constant."""
    return np.asarray(-((logs - np.log(mean) + spread**2 / 2) ** 2) / (2 * spread**2))
