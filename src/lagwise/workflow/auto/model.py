"""The `Auto` specification, and the course of its search."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from lagwise.core import options
from lagwise.core.capabilities import Capabilities
from lagwise.core.data import Data
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.limits import MAX_HORIZON
from lagwise.core.model import Model, require_model
from lagwise.core.parallel import stopwatch
from lagwise.core.progress import progress
from lagwise.core.storage.schema import adding, saved
from lagwise.core.time.events import checked_events
from lagwise.core.time.holidays import checked_place
from lagwise.workflow.auto.conclusion import conclude
from lagwise.workflow.auto.evidence import weigh
from lagwise.workflow.auto.fit import AutoFit
from lagwise.workflow.auto.panel import pool
from lagwise.workflow.auto.problem import Problem
from lagwise.workflow.auto.search import Search
from lagwise.workflow.auto.sharing import sharing
from lagwise.workflow.auto.support import checked_bounds
from lagwise.workflow.auto.trial import plan_trial


@saved(
    "workflow.Auto",
    "period horizon budget models holidays events bounds pretrained",
    [adding(models=None, holidays=None, events=None, bounds=None, pretrained=False)],
)
@dataclass(frozen=True, repr=False)
class Auto(Model[AutoFit]):
    """Try the families that suit the data on its held-back end, and combine those that forecast it well.

    Parameters
    ----------
    period : int, optional
        The rows in a season, or 1 for none. By default it comes from the dates, or else from the values.
    horizon : int, optional
        The steps ahead over which candidates are compared: by default one season, and at least 8.
    budget : number
        The seconds that the fit may take. Candidates that there is no time for are left out, with a `BudgetWarning`.
    models : sequence of models, optional
        The candidates, in place of those that the families propose.
    holidays : str, optional
        The country, such as "DE", or the region, such as "DE-BY", whose public holidays the series keeps.
    events : dict or pandas.DataFrame, optional
        The dates of events of your own, past and future, by name: `{"sale": dates}`.
    bounds : pair, optional
        The least and the greatest value that the series can take, with None for a side that is open. By default, a
        series that was never negative is taken to stay so; `(None, None)` lets it turn negative.
    pretrained : bool
        Give Chronos-2 a share of the forecast. This needs the extra `pretrained`, and downloads the weights once.

    Notes
    -----
    The forecast's quantiles are a winsorized, weighted mean of the members' (Vincentization). The weights start from a
    prior for the kind of series, and move toward the members with the least quantile loss on the held-back rows, as
    far as the number of those rows justifies. In `forecast_many` they are learnt across the panel.

    References
    ----------
    Lichtendahl, Grushka-Cockayne and Winkler (2013), Is it better to average probabilities or quantiles?, Management
    Science 59.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.Auto().fit(lw.dataset("co2")["co2"])
    >>> fit.model.period
    12
    >>> fit.forecast(2).mean.round().tolist()
    [372.0, 373.0]
    """

    period: int | None = None
    horizon: int | None = None
    budget: float = 120.0
    _: KW_ONLY
    models: Sequence[Model[Fit]] | None = None
    holidays: str | None = None
    events: Any = None
    bounds: Any = None
    pretrained: bool = False

    _capabilities = Capabilities(untidy_inputs=True, pooling=True, combines=True, least_values=4, cost=0.5)

    def __post_init__(self) -> None:
        self._settle(
            period=options.whole_or_none("period", self.period, 1, MAX_HORIZON),
            horizon=options.whole_or_none("horizon", self.horizon, 1, MAX_HORIZON),
            budget=options.positive("budget", self.budget),
            models=_checked_models(self.models),
            holidays=checked_place(self.holidays),
            events=checked_events(self.events),
            bounds=checked_bounds(self.bounds),
            pretrained=options.flag("pretrained", self.pretrained),
        )
        if self.models is not None and (self.holidays or self.events or self.pretrained):
            raise InputError(
                "holidays, events and pretrained shape the candidates that Auto proposes, and models replaces those. "
                "Give them to your own models, as in models=[lagwise.Structural(holidays='DE'), lagwise.Pretrained()]."
            )

    @property
    def _period(self) -> int | None:
        return self.period

    def _for_horizon(self, h: int) -> "Auto":
        return replace(self, horizon=self.horizon or h)

    def _pooled(self, sample: Sequence[Data]) -> Model[Fit]:
        return pool(self, sample)

    def _fit(self, data: Data) -> AutoFit:
        deadline = stopwatch.seconds() + self.budget
        problem = Problem.of(self, data)
        task = problem.task
        candidates = problem.candidates({})
        plan = plan_trial(task.data, task.period, task.horizon)
        with sharing(), progress("Comparing models", 2 * len(candidates)) as advance:
            search = Search(task, candidates, deadline - stopwatch.seconds(), advance)
            trials = [] if plan is None else [search.test(plan)]
            return conclude(problem, search, weigh(trials, task.outputs, problem.is_familiar))


def _checked_models(models: Any) -> tuple[Model[Fit], ...] | None:
    if models is None:
        return None
    if not isinstance(models, list | tuple) or not models:
        raise InputError(f"models is {models!r:.60}. Pass a list of models, such as [lagwise.ETS(), lagwise.Theta()].")
    return tuple(map(require_model, models))
