"""Result codes and warnings."""

from enum import IntEnum


class Status(IntEnum):
    """What became of one element of a batch. Results hold these as integer arrays.

    Attributes:
        OK: The result meets its tolerance.
        INACCURATE: The error estimate exceeds the tolerance.
        INVALID_INPUT: A field is NaN, infinite or out of its range.
        BELOW_LOWER_BOUND: For an implied vol, the quote is under the value at any vol.
        ABOVE_UPPER_BOUND: For an implied vol, the quote is over the value at any vol.
        NOT_UNIQUE: For an implied vol, more than one vol gives the quote.
        NOT_CONVERGED: An iteration ran out of steps.

    Examples:
        >>> solution = jp.solve(call, model, market)
        >>> jp.Status(int(solution.status)).name
        'OK'
    """

    OK = 0
    INACCURATE = 1
    INVALID_INPUT = 2
    BELOW_LOWER_BOUND = 3
    ABOVE_UPPER_BOUND = 4
    NOT_UNIQUE = 5
    NOT_CONVERGED = 6


class AccuracyWarning(UserWarning):
    """A result misses its tolerance."""


class InputWarning(UserWarning):
    """An input is valid but looks like a mistake, such as a percentage given for a decimal."""


class PrecisionWarning(UserWarning):
    """JAX is computing in float32."""
