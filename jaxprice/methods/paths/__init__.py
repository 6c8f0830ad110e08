"""Payoffs that read the path: Asians, lookbacks and forward starts, built from the other methods' parts."""
