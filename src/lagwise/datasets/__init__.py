"""Small public-domain series for the demo and the examples. CREDITS.md, beside them, names their makers."""

from importlib.resources import files

import pandas as pd

from lagwise.core.options import choice
from lagwise.core.time.index import as_times

__all__ = ["dataset"]

_NAMES = ("co2", "elnino", "macro", "nile", "sunspots")


def dataset(name: str) -> pd.DataFrame:
    """Return one of the bundled series, as a frame indexed by time.

    Parameters
    ----------
    name : {"co2", "elnino", "macro", "nile", "sunspots"}
        Monthly carbon dioxide, with gaps; monthly sea temperature; six quarterly series of the US economy;
        the Nile's yearly flow; yearly sunspots.

    Examples
    --------
    >>> import lagwise as lw
    >>> lw.dataset("nile").loc[1871, "flow"].item()
    1120.0
    """
    with files(__name__).joinpath(f"{choice('name', name, _NAMES)}.csv").open("rb") as file:
        frame = pd.read_csv(file, index_col=0).astype(float)
    times = as_times(frame.index)
    return frame.set_axis(times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times)
