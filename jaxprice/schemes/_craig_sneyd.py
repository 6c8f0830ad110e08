"""The modified Craig-Sneyd step (in 't Hout and Welfert 2009), of order 2, for a backward equation or its transpose.

Let A be the operator times the step, and S a solve with 1 - THETA A_i along each direction i in turn. Let R be half of
A's mixed part, plus (1/2 - THETA) A_i for each direction. A value u then gains (S + S R S) A u. A density m gains the
transpose, A' (S' + S' R' S') m, whose middle factor has the same form.
"""

from collections.abc import Callable

from jax import Array

# The least share of a step to take implicitly that is stable with a mixed derivative (in 't Hout and Mishra 2011).
THETA = 1 / 3


def corrected(solved: Callable[[Array], Array], rest: Callable[[Array], Array], right: Array) -> Array:
    """(S + S R S) `right`, where `solved` applies S and `rest` applies R."""
    return solved(right + rest(solved(right)))
