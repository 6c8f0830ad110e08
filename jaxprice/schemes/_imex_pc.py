"""The predictor-corrector form of the IMEX methods (Pindza, Patidar and Ngounda 2013, section 4)."""

from typing import ClassVar

from jaxprice.schemes._imex import Imex


class ImexPC(Imex):
    """`Imex` as a predictor, then a corrector with the same factorisation: a wider stability region and less error.

    With `order=1` and `gamma=0.5` it is second order.

    Args:
        order: 1, 2 or 3.
        steps: The number of equal steps in each stretch between dates.
        gamma: Picks a member of the family. The defaults give the backward differentiation formulas.
        theta: Another parameter of the family, for order 3.
        c: Another, from order 2.

    Examples:
        >>> method = jp.PDE(scheme=jp.schemes.ImexPC(order=3, steps=100))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    _corrects: ClassVar[bool] = True
