"""What a time scheme sees: M u' = A u + forcing, where A can be applied and shift-solved."""

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxprice._core.switch import Switch


class Operator(eqx.Module):
    """A mass matrix M and an operator A. States are arrays of one fixed shape, real or complex.

    Examples:
        >>> solve = jp.schemes.DenseOperator(-jnp.eye(2)).factor(jnp.asarray(3.0))
        >>> print(solve(jnp.ones(2)))
        [0.25 0.25]
    """

    @abc.abstractmethod
    def mass(self, state: Array) -> Array:
        """M state."""

    @abc.abstractmethod
    def apply(self, state: Array) -> Array:
        """A state."""

    @abc.abstractmethod
    def solve_mass(self, load: Array) -> Array:
        """The state x with M x = load."""

    @abc.abstractmethod
    def factor(self, shift: Array) -> Callable[[Array], Array]:
        """Factor shift M - A, for one real or complex shift, into a function that solves with it.

        The function is a pytree, so that `jax.vmap(operator.factor)(shifts)` factors many at once.
        """


class Spectrum(NamedTuple):
    """A region that holds the eigenvalues of A / M and the forcing rates, for schemes that integrate round them.

    It is the parabola growth - k^2 / 2 + i k convection, for real k.

    Args:
        growth: The greatest real part.
        convection: The drift over the volatility.
        angle: How far the region is widened about the negative real axis, in radians.

    Examples:
        >>> jp.schemes.Spectrum(convection=2.0)
        Spectrum(growth=0.0, convection=2.0, angle=0.0)
    """

    growth: Array | float = 0.0
    convection: Array | float = 0.0
    angle: Array | float = 0.0


@dataclasses.dataclass(frozen=True)
class System:
    """M u' = A u + sum_k forcing[k] exp(rates[k] t) + source(t, u), from t = 0.

    Args:
        operator: M and A.
        forcing: One state for each of the `rates`.
        rates: The rates at which the terms of the forcing grow.
        spectrum: Where the eigenvalues lie.
        tol: The accuracy wanted, for schemes that choose their own resolution.
        stiff: The diffusion alone, for schemes that treat the rest of A explicitly.
        varying: If A and `forcing` change with time, the function that gives the system as it stands at a time.
        source: A nonlinear term, such as an exercise penalty.
        breaks: Times on which a step should end to follow `varying`; unsorted, and perhaps outside the run.
        switch: For the default schemes only: `tol` and a looser one, of which one is chosen at run time.
        spared: For `Radau` and `Pade`: steps to leave out if later runs go on damping this one, or else to add.

    Examples:
        >>> decay = jp.schemes.System(jp.schemes.DenseOperator(-jnp.eye(1)), jnp.zeros((1, 1)), jnp.zeros(1))
        >>> print(jp.schemes.Talbot().advance(decay, jnp.ones(1), jnp.ones(())).round(6))
        [0.367879]
    """

    operator: Operator
    forcing: Array
    rates: Array
    spectrum: Spectrum = Spectrum()
    tol: float = 1e-8
    stiff: Operator | None = None
    varying: Callable[[Array], "System"] | None = None
    source: Callable[[Array, Array], Array] | None = None
    breaks: Array | None = None
    switch: Switch | None = None
    spared: Array | int = 0

    def at(self, time: Array) -> "System":
        """The system with its coefficients frozen at `time`."""
        return self if self.varying is None else self.varying(time)

    def force(self, time: Array) -> Array:
        """The forcing at `time`."""
        return jnp.tensordot(jnp.exp(self.rates * time), self.at(time).forcing, axes=1)

    def load(self, time: Array, state: Array) -> Array:
        """The whole right-hand side, M u'."""
        linear = self.at(time).operator.apply(state) + self.force(time)
        return linear if self.source is None else linear + self.source(time, state)


class Scheme(eqx.Module):
    """Base of the time schemes. Subclass it and write `advance` to add one.

    Examples:
        >>> class OneStep(jp.schemes.Scheme):
        ...     def advance(self, system, state, duration):
        ...         solve = system.operator.factor(1 / duration)
        ...         return solve(system.operator.mass(state) / duration + system.force(duration))
        >>> decay = jp.schemes.System(jp.schemes.DenseOperator(-jnp.eye(1)), jnp.zeros((1, 1)), jnp.zeros(1))
        >>> print(OneStep().advance(decay, jnp.ones(1), jnp.ones(())))
        [0.5]
    """

    handles_varying: ClassVar[bool] = False  # whether `advance` honours `System.varying`
    handles_source: ClassVar[bool] = False  # whether `advance` honours `System.source`
    reads_mass_only: ClassVar[bool] = False  # whether the initial state enters only as M state, which saves a solve

    @abc.abstractmethod
    def advance(self, system: System, state: Array, duration: Array) -> Array:
        """The state after `duration`, which is positive."""
