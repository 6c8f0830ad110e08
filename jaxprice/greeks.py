"""Sensitivities by automatic differentiation, one for each option of a batch."""

from jaxprice._core.fields import as_declared
from jaxprice._verbs.sensitivities import GREEKS, Greeks, as_greeks
from jaxprice._verbs.solving import run, settle
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import PDE, Method
from jaxprice.models import Model

__all__ = ["Greeks", "greeks"]


def greeks(
    option: Option, model: Model, market: Market, *, method: Method | None = None, tol: float | None = None
) -> Greeks:
    """The price and its sensitivities, for each option of a batch. Bad input and misses are treated as by `solve`.

    Args:
        option: The contracts.
        model: How the spot moves.
        market: The spot, rates and dividends. The fields of all three broadcast against each other.
        method: How to price. By default, the fastest method that covers the problem.
        tol: The absolute error allowed, over the contract's scale: a plain number, not a traced one. The default
            depends on the kind of problem.

    Examples:
        >>> greeks = jp.greeks(call, model, market)
        >>> print(f"{greeks.delta:.4f} {greeks.gamma:.4f} {greeks.vega:.4f}")
        0.6368 0.0188 37.5240
    """
    option, model, market = problem = as_declared((option, model, market))
    settings = settle(problem, method, tol)
    # Only the PDE can find the vega of a model that does not define one.
    if method is None and type(model).vega_from is Model.vega_from and PDE().refusal(*problem) is None:
        settings = settle(problem, PDE(), tol)
    return as_greeks(run(GREEKS, problem, *settings), model)
