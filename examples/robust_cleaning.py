"""Spoil twenty years of carbon dioxide readings, find what was done, and forecast as if it had not been."""

import numpy as np

import lagwise as lw

if __name__ == "__main__":
    co2 = lw.dataset("co2").iloc[:, 0]
    y, future = co2["1980":"1999"].copy(), co2["2000":]
    y.loc["1984-06-01"] += 12
    y.loc["1999-09-01"] -= 15
    y.loc["1987-01-01":"1987-08-01"] = np.nan

    fit = lw.RobustARIMA().fit(y)
    print(fit.summary())
    plain = lw.RobustARIMA(fit.model.order, fit.model.seasonal_order, method="ml").fit(y)
    for name, result in (("robust", fit), ("plain", plain)):
        print(f"{name} forecast of two years: mean error {(result.forecast(24).mean - future).abs().mean():.2f} ppm")
    fit.plot().savefig("robust_cleaning.png")
