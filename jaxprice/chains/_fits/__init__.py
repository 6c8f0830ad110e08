"""Fitting a named model to quotes, and saving, loading and plotting the fit."""
