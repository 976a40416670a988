"""Size limits. Past one, a problem or result is refused before any heavy work starts."""

from certune.errors import InputError

FILE_BYTES = 256 * 2**20  # of any file, and of the unpacked contents of .npz and .mat files
STATES = 1000  # also the most inputs, outputs or controller states
PARAMETERS = 30
VERTICES = 4096  # corners of one cell, or models in a list
MODEL_ENTRIES = 50_000_000  # corners × rows × columns of the loop's equations
GOALS = 100
LARGEST = 1e100  # of any number, so that squares and products stay finite
CELLS = 20_000  # in one proof
CELL_DEPTH = 100
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 50
EXPRESSION_DEGREE = 16
EXPRESSION_TERMS = 4096
EXPANDED_FACTORS = 64  # multiplied out at once, as in a sum of transfer functions
BLOCKS = 200
TUNABLES = 200


def within_limit(count: int, limit: int, what: str, advice: str) -> None:
    """Refuse a `count` of `what` above its limit."""
    if count > limit:
        raise InputError(f"{count:,} {what} is above the limit of {limit:,}. {advice}")
