"""Sensitivities by automatic differentiation, one for each option of a batch."""

from collections.abc import Iterable

from jaxprice._core.conversion import as_declared
from jaxprice._verbs.greek_results import GreekErrors, Greeks, find_greeks, named
from jaxprice._verbs.solving import settle
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import PDE, Method
from jaxprice.methods.paths._method import along_path
from jaxprice.models import Model
from jaxprice.models._smiles.model import Smiles

__all__ = ["GreekErrors", "Greeks", "greeks"]


def greeks(
    option: Option,
    model: Model,
    market: Market,
    *,
    method: Method | None = None,
    tol: float | None = None,
    also: str | Iterable[str] = (),
) -> Greeks:
    """The price and its sensitivities, for each option of a batch. Bad input and misses are treated as by `solve`.

    Args:
        option: The contracts.
        model: How the spot moves.
        market: The spot, rates and dividends. The fields of all three broadcast against each other.
        method: How to price. By default, the fastest method that covers the problem.
        tol: The absolute error allowed, over the contract's scale: a plain number, not a traced one. The default
            depends on the kind of problem. A Greek may be wrong by 100 times this share of its natural size.
        also: Any of "vanna", "volga", "charm", "speed", "dividend_rho" and "market".

    Examples:
        >>> greeks = jp.greeks(call, model, market)
        >>> print(f"{greeks.delta:.4f} {greeks.gamma:.4f} {greeks.vega:.4f}")
        0.6368 0.0188 37.5240
    """
    # Only the PDE can find the vega of a model that does not define one.
    undefined = isinstance(model, Model) and type(model).vega_from is Model.vega_from and not isinstance(model, Smiles)
    if method is None and undefined:
        problem = as_declared((option, model, market))
        settle(problem, None, tol)  # which says what is wrong with it, if anything
        method = PDE() if along_path(option, PDE()).refusal(*problem) is None else None
    return find_greeks(option, model, market, method, tol, ("model", *named(also)))
