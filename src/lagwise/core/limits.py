"""Sizes past which a request is refused at once, in place of exhausting the machine.

Each is a round number, set by judgement far above any real use.
"""

MAX_HORIZON = 1_000_000  # steps: over a century of hours
MAX_ORDER = 2_000  # any single order, lag or delay
MAX_PARAMETERS = 5_000  # the optimiser holds a square matrix of this size
MAX_SAMPLES = 100_000_000  # numbers in one result, such as rows times outputs: 800 MB
MAX_MODEL_BYTES = 2 * 2**30  # a model file, once unpacked
MAX_MODEL_JSON_BYTES = 64 * 2**20  # its JSON part, which takes many times its size once parsed
