"""Every table of docs/benchmarks.md. Run it on a machine that is doing nothing else."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version

from benchmarks import (
    speed_armax,
    speed_auto,
    speed_files,
    speed_functional,
    speed_neural,
    speed_robust,
    speed_structural,
)
from benchmarks.harness import COLUMNS, GROWTH_COLUMNS, print_table

FAMILIES = speed_armax, speed_robust, speed_neural, speed_functional, speed_structural, speed_auto
PACKAGES = "numpy", "pandas", "numba", "statsmodels", "statsforecast", "scikit-learn", "padasip", "prophet"

if __name__ == "__main__":
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()};", end=" ")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES), end="\n\n")
    print_table(COLUMNS, (row for part in (*FAMILIES, speed_files) for row in part.races()))
    print_table(GROWTH_COLUMNS, (row for part in FAMILIES for row in part.growths()))
    print_table(speed_armax.START_UP_COLUMNS, speed_armax.start_up())
    subprocess.run([sys.executable, "-m", "benchmarks.speed_many"], check=True)
