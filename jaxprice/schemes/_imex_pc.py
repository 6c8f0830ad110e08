"""The predictor-corrector form of the IMEX methods (Pindza, Patidar and Ngounda 2013, section 4)."""

from typing import ClassVar

from jaxprice.schemes._imex import Imex


class ImexPC(Imex):
    """`Imex` as a predictor, then a corrector with the same factorisation: a wider stability region and less error.

    With `order=1` and `gamma=0.5` it is second order.
    """

    _corrects: ClassVar[bool] = True
