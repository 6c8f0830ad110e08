"""Discretisations in time."""

from jaxprice.schemes._base import Operator, Scheme, Spectrum, System

__all__ = ["Operator", "Scheme", "Spectrum", "System"]
