"""The step of an index, its local clock, its seasons and its calendar."""
