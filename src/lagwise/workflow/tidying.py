"""Set aside the inputs that one of many series cannot learn from, for models that would refuse them."""

import numpy as np

from lagwise.core.capabilities import Capabilities
from lagwise.core.data import Data
from lagwise.core.errors import InputError, listing
from lagwise.core.fit import Fit
from lagwise.core.inputs import moving_inputs
from lagwise.core.model import Model
from lagwise.core.types import BoolArray


def usable_inputs(capabilities: Capabilities, data: Data) -> BoolArray:
    """Which inputs to fit with. A model that pools, or that sets inputs aside itself, gets them all."""
    if not data.exog_columns or not capabilities.inputs or capabilities.untidy_inputs or capabilities.pooling:
        return np.ones(len(data.exog_columns), bool)
    usable = moving_inputs(data.exog, data.exog_names)
    for name, (_, *others) in data.categories.items():
        indicators = np.flatnonzero(usable & np.isin(data.exog_names, [f"{name}={other}" for other in others]))
        if data.exog[:, indicators].any(axis=1).all():  # this series lacks the reference, so another stands for it
            usable[indicators[0]] = False
    return usable


def fit_with(model: Model[Fit], data: Data, usable: BoolArray) -> Fit:
    try:
        return model._fit_data(data.inputs(usable))
    except InputError as error:
        if usable.all():
            raise
        names = listing(np.array(data.exog_names)[~usable])
        raise InputError(
            f"{error} That is with {names} set aside, as an input must change to be learnt from."
        ) from error
