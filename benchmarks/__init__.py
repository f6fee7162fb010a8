"""Speed and accuracy beside the peers. Run a module from the repository's root: `python -m benchmarks.<name>`."""

import os

# Before NumPy loads: every contestant gets one thread.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
