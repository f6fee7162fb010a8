"""What the trials of one series, or of a panel's sample, have shown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagwise.workflow.auto.leaderboard import COMBINED, Score, finite_mean, score
from lagwise.workflow.auto.trial import MEDIAN, Trial
from lagwise.workflow.auto.weights import Lesson, blended, learn


class Evidence(NamedTuple):
    lesson: Lesson
    scores: dict[str, Score]  # of each member and of the blend; none if there was no trial
    series: int
    held_back: int  # rows of a typical series
    horizon: int


def weigh(trials: Sequence[Trial], outputs: int, familiar: bool) -> Evidence:
    trials = [trial for trial in trials if any(trial.priors.values())]
    lesson = learn(trials, outputs, familiar)
    if not trials:
        return Evidence(lesson, {}, 0, 0, 0)
    by_name: dict[str, list[Score]] = {}
    for trial in trials:
        medians = {name: quantiles[MEDIAN] for name, quantiles in trial.quantiles.items()}
        medians[COMBINED] = blended(trial, lesson)[MEDIAN]
        for name, median in medians.items():
            by_name.setdefault(name, []).append(score(trial, median))
    scores = {name: Score(*map(finite_mean, np.transpose(each))) for name, each in by_name.items()}
    held_back = int(np.median([trial.plan.held_back for trial in trials]))
    return Evidence(lesson, scores, len(trials), held_back, max(trial.plan.horizon for trial in trials))
