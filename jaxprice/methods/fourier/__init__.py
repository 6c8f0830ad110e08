"""European prices from the characteristic function."""

from jaxprice.methods.fourier._method import Fourier

__all__ = ["Fourier"]
