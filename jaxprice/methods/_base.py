"""What the verbs ask of a pricing method."""

import abc
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxprice._core.printing import Printed
from jaxprice._core.tiling import Tiling
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.models import Model


class Resolution(NamedTuple):
    """How accurate a `Method` is asked to be. These are plain numbers, so they can set the sizes of arrays.

    Args:
        tol: The absolute error allowed, over `option.scale(market.spot)`.
        effort: 0 at first. A bare call that misses `tol` asks again with 1, 2, and so on up to `Method.most_effort`.
        by_default: Whether the caller left `tol` out.
        mapped_payoff: Whether the caller's `vmap` runs over the payoff alone, so that sharing a solve would pay.
        compact: Set in a bare call of a small batch by a built-in method. Its program should be quick to compile, and
            is not differentiated in reverse.
        with_gaps: Whether Greeks are being judged, so that `Estimate.gaps` is wanted.

    Examples:
        >>> jp.methods.Resolution(1e-8)
        Resolution(tol=1e-08, effort=0, by_default=False, mapped_payoff=False, compact=False, with_gaps=False)
    """

    tol: float
    effort: int = 0
    by_default: bool = False
    mapped_payoff: bool = False
    compact: bool = False
    with_gaps: bool = False

    def for_check(self, inputs: Any) -> Any:
        """The `inputs` of a coarser solve, which is differentiated only if Greeks are being judged."""
        return inputs if self.with_gaps else jax.lax.stop_gradient(inputs)


class Boundary(Printed):
    """Where an American option is exercised. The batch's axes come first, and time last.

    Attributes:
        times: Calendar times.
        lower: The least spot at which exercise is optimal at each time: usually 0 for a put. NaN if there is none.
        upper: The greatest: usually infinite for a call.

    Examples:
        >>> boundary = jp.solve(jp.Option(jp.Put(100.0), 1.0, jp.American()), model, market).boundary
        >>> print(f"exercise today at or below {boundary.upper[0]:.1f}")
        exercise today at or below 80.9
    """

    times: Array
    lower: Array
    upper: Array


class Estimate(NamedTuple):
    """What a `Method` returns. Each array broadcasts to the shape of the batch.

    Args:
        price: The prices.
        error: An estimate of each one's absolute error, from which its status is set.
        boundary: For American options, where they are exercised.
        tol: Each price's tolerance, if the default depends on the values and not only on the kind of problem.
        gaps: Signed and differentiable measures of the error, such as the price less a coarser one. The largest of
            their derivatives is a Greek's error. With none, a Greek is taken to lose two digits more than its price.

    Examples:
        >>> estimate = jp.ClosedForm().estimate(call, model, market, jp.methods.Resolution(1e-8))
        >>> print(f"{estimate.price:.4f}")
        10.4506
    """

    price: Array
    error: Array
    boundary: Boundary | None = None
    tol: Array | None = None
    gaps: tuple[Array, ...] = ()


class Method(Printed):
    """Base of the pricing methods. To add one, write `refusal` and `estimate`, and pass it to a verb as `method=`.

    The verbs check the input, deal with expired options and later payments, set statuses, and differentiate `estimate`
    for Greeks. A method is part of the compiled program, so its fields must be hashable settings and not arrays.

    Examples:
        >>> class Intrinsic(jp.methods.Method):
        ...     def refusal(self, option, model, market):
        ...         return None if option.is_plain else "anything but a plain European"
        ...
        ...     def estimate(self, option, model, market, resolution):
        ...         price = market.discount(option.maturity) * option.payoff(market.forward(option.maturity))
        ...         return jp.methods.Estimate(price, market.spot * model.vol * jnp.sqrt(option.maturity))
        >>> print(f"{jp.price(call, jp.BlackScholes(0.0), market, method=Intrinsic()):.4f}")
        4.8771
    """

    @property
    def reads_coefficients(self) -> bool:
        """Whether it reads a model by its local coefficients, which Greeks can then shift in size and in time."""
        return False

    @abc.abstractmethod
    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        """Why this kind of problem cannot be priced, as the end of "X cannot price ..."; None if it can.

        The values may be traced, so decide by types and shapes alone.
        """

    @abc.abstractmethod
    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        """Price a batch, under `jit`. The inputs are in range, every maturity is positive, and no payment is later.

        The fields broadcast against each other. `map_batch` lifts a function of one contract to such a batch.
        """

    def default_tol(self, option: Option, model: Model, market: Market) -> float:
        """The tolerance in float64 when the caller gives none. Like `refusal`, it goes by types and shapes alone."""
        return 1e-8

    def resolved(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Resolution:
        """`resolution`, with the tolerance that the method in fact works to if it has several by default."""
        return resolution

    def most_effort(self) -> int:
        """The highest `Resolution.effort` that changes anything."""
        return 0

    def for_values(self, option: Option, model: Model, market: Market) -> "Method":
        """The method to use on these concrete inputs, which may drop branches that they cannot take."""
        return self

    def for_any_values(self) -> "Method":
        """The method that `for_values` started from, which a `Solution` reports."""
        return self

    def tiling(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Tiling | None:
        """The few shapes to which a bare call pads this kind of problem. By default each shape is compiled as it is."""
        return None

    def fallback(self, option: Option, model: Model, market: Market) -> "Method | None":
        """Another method to try, before any more effort, on concrete inputs for which this one missed its tolerance."""
        return None


def name_of(method: Method) -> str:
    """The name by which the user knows it."""
    return type(method.for_any_values()).__name__
