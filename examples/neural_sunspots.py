"""Forecast the sunspot cycle with the default ensemble, and explain it with one pruned network.

Run `python examples/neural_sunspots.py`. It prints its results, and shows three figures.
"""

import numpy as np
from matplotlib import pyplot

import lagwise as lw


def main() -> None:
    sunspots = lw.dataset("sunspots")["sunspots"]
    past = sunspots.loc[:1920]

    print("One-step RMSE from 1921 on, with the weights fitted up to 1920")
    for name, model in {"linear AR": lw.NeuralAR(hidden=0), "ensemble": lw.NeuralAR()}.items():
        errors = model.fit(past).apply(sunspots).resid.loc[1921:]
        print(f"  {name:10} {np.sqrt(np.mean(errors**2)):.1f}")

    ensemble = lw.NeuralAR().fit(sunspots)
    ensemble.forecast(22).plot()
    ensemble.plot_lags()

    # Left to choose, the search adds a second unit that nearly cancels the first, and a warning says so.
    network = lw.NeuralAR(lags=9, hidden=1, method="stepwise").fit(sunspots)
    print(f"\n{network.summary()}")
    network.plot_network()
    pyplot.show()


if __name__ == "__main__":
    main()
