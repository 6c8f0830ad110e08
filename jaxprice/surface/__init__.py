"""`VolSurface`, a model that is fitted to quotes, and its fit."""

from jaxprice.surface._model import VolSurface

__all__ = ["VolSurface"]
