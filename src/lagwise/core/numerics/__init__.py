"""Linear algebra, optimisation and statistical tests on bare arrays."""
