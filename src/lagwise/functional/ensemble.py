"""The default: several estimators that fail in different ways, weighted by their out-of-sample errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from lagwise.core.numerics.shares import best_shares
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.functional.algebra import blocks, exponential_weights
from lagwise.functional.burg import LongAutoregression, long_autoregression
from lagwise.functional.fpca import choose_size, score_regression
from lagwise.functional.pointwise import Design, pooled, separate
from lagwise.functional.predictor import FittedPredictor, Predictor, Sample, lag_set
from lagwise.functional.ridge import end_weighted

_MOST_COLLAPSED = 700  # lagged points: four weeks of hours, whose impulses take 4 MB
# These are judgements, made with the manual's design sets in view.
_LONG_HISTORY = 40  # curves, past which least squares finds no explosion that the data does not show
_FASTEST_GROWTH = 1.15  # growth from curve to curve
_PRIOR_CURVES = 12  # the weight of a prior that the members err independently, which draws their weights together
_HALF_LIVES = 3  # of an error's weight, in the history
_SHORTEST_HALF_LIFE = 10  # curves
_SETTLING_CURVES = 12  # after which a disturbance is in its strongest mode
_EXPLODED = 1e6  # times the disturbance
_DIED_OUT = 1e-9


@saved("functional.Blend", "members weights errors")
@dataclass(frozen=True, eq=False)
class Combination(Predictor):
    members: dict[str, Predictor]
    weights: FloatArray
    errors: FloatArray  # each member's out-of-sample root mean square

    def __post_init__(self) -> None:
        require_shape(self.weights, (len(self.members),))
        require_shape(self.errors, (len(self.members),))
        if len({member.points for member in self.members.values()}) != 1:
            raise ValueError("the members' curves differ in length")

    @cached_property
    def depth(self) -> int:
        return max(member.depth for member in self.members.values())

    @property
    def points(self) -> int:
        return next(iter(self.members.values())).points

    def predict(self, past: FloatArray) -> FloatArray:
        if self._affine_map is None:
            return self._weighted_sum(past)
        matrix, intercept = self._affine_map
        return past[:, -self.depth :].reshape(len(past), len(matrix)) @ matrix + intercept

    @cached_property
    def _affine_map(self) -> tuple[FloatArray, FloatArray] | None:
        """Every member is affine, so on a coarse grid one matrix product does the work of all."""
        size = self.depth * self.points
        if size > _MOST_COLLAPSED:
            return None
        impulses = np.eye(size + 1, size, k=-1).reshape(size + 1, self.depth, self.points)
        responses = self._weighted_sum(impulses)
        return responses[1:] - responses[0], responses[0]

    def _weighted_sum(self, past: FloatArray) -> FloatArray:
        total = np.zeros((len(past), self.points))
        for weight, member in zip(self.weights, self.members.values(), strict=True):
            if weight:
                total += weight * member.predict(past)
        return total


def ensemble(sample: Sample, lags: int) -> FittedPredictor:
    used = lag_set(lags, sample.cycle)
    found = {
        **_by_point(Design(sample, used)),  # first, while little else takes memory
        "ridge": end_weighted(sample, used),
        "components": score_regression(sample, used, choose_size(sample, lags, None)[1]),
        "autoregression": long_autoregression(sample),
        "autoregression of changes": long_autoregression(sample, sample.cycle),
    }
    errors = [estimate.errors for estimate in found.values()]
    stable = [len(sample.rows) > _LONG_HISTORY or not _explodes(predictor) for predictor, _ in found.values()]
    weights = np.zeros(len(found))
    weights[stable] = stacking_weights(list(compress(errors, stable)))
    sizes = np.sqrt([np.mean(member**2) for member in errors])
    predictor = Combination({name: estimate.predictor for name, estimate in found.items()}, weights, sizes)
    return FittedPredictor(
        predictor, np.asarray(sum(weight * member for weight, member in zip(weights, errors, strict=True)))
    )


def _by_point(design: Design) -> dict[str, FittedPredictor]:
    return {"point by point": separate(design), "pooled points": pooled(design)}


def _explodes(predictor: Predictor) -> bool:
    """Whether a disturbance, once it has settled into its strongest mode, grows faster than any usual trend.

    Errors one curve ahead cannot show this, and it would ruin the forecasts after that.
    """
    if isinstance(predictor, LongAutoregression):
        return False  # Burg's estimate is always stable
    past = np.zeros((2, predictor.depth, predictor.points))
    constant = predictor.predict(past[:1])
    past[:, -1] = np.ones(predictor.points), np.random.default_rng(0).standard_normal(predictor.points)
    sizes = []
    for _ in range(2 * _SETTLING_CURVES):
        past = np.concatenate([past[:, 1:], (predictor.predict(past) - constant)[:, None]], axis=1)
        sizes.append(np.abs(past[:, -1]).max())
        if sizes[-1] > _EXPLODED:
            return True
    early = max(*sizes[:_SETTLING_CURVES], _DIED_OUT)
    late = max(sizes[_SETTLING_CURVES:])
    return bool(late > _FASTEST_GROWTH**_SETTLING_CURVES * early)


def stacking_weights(errors: Sequence[FloatArray]) -> FloatArray:
    """Weights from 0 that sum to 1 and minimise the combination's recent error, drawn together when curves are few."""
    count = len(errors)
    rows, points = errors[0].shape
    recent = exponential_weights(rows, half_life=max(rows / _HALF_LIVES, _SHORTEST_HALF_LIFE))
    products = np.zeros((count, count))
    for part in blocks(rows, count * points):
        by_curve = np.stack([member[part] for member in errors], axis=1)
        products += np.tensordot(recent[part], by_curve @ by_curve.mT, axes=1)
    return best_shares(products + np.diag(products.diagonal()) * _PRIOR_CURVES / rows)
