"""Prices by formula."""

from jaxprice.methods.closed_form._method import ClosedForm

__all__ = ["ClosedForm"]
