"""American exercise: the default solver for one factor, and the papers' treatments.

The exercise boundary moves and leaves a jump in gamma behind it, which no polynomial of high degree resolves. So the
default solves an obstacle problem by three-point differences, extrapolated over nested meshes.
"""
