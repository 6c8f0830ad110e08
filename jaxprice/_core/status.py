"""Result codes and warnings."""

from enum import IntEnum


class Status(IntEnum):
    """What became of one element of a batch. Results hold these as integer arrays."""

    OK = 0
    INACCURATE = 1  # the error estimate exceeds the tolerance
    INVALID_INPUT = 2
    BELOW_LOWER_BOUND = 3  # implied vol: the quote is under the value at any vol
    ABOVE_UPPER_BOUND = 4  # implied vol: the quote is over the value at any vol
    NOT_UNIQUE = 5  # implied vol: more than one vol gives the quote
    NOT_CONVERGED = 6  # an iteration ran out of steps


class AccuracyWarning(UserWarning):
    """A result misses its tolerance."""


class InputWarning(UserWarning):
    """An input is valid but looks like a mistake, such as a percentage given for a decimal."""


class PrecisionWarning(UserWarning):
    """JAX is computing in float32."""
