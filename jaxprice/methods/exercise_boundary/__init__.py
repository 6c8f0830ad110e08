"""American calls and puts under Black-Scholes, from the integral equation of the exercise boundary."""

from jaxprice.methods.exercise_boundary._method import ExerciseBoundary

__all__ = ["ExerciseBoundary"]
