"""What a model declares that it can do. `Model.fit`, `Auto`, `forecast_many` and the command all go by this."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Capabilities:
    inputs: bool = True  # it uses exog
    untidy_inputs: bool = False  # a missing input is filled and a constant one set aside, in place of an error
    several_outputs: bool = True  # it takes several series at once
    curves: bool = False  # it takes several columns as the points of one curve
    complex_values: bool = True
    experiments: bool = False  # it learns from separate records of one plant
    pooling: bool = False  # it learns from a whole panel, through `Model._pooled`
    combines: bool = False  # it chooses among other models, anew at each fit
    least_values: int = 1  # of each output
    cost: float = 0.1  # roughly, the CPU seconds of a fit to a thousand rows; only the order of the models matters
