"""Calibrating the leverage of a `LocalStochasticVol` by the forward equation."""
