"""What `greeks` returns, from the arrays of its program."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxprice._core.checks import is_traced
from jaxprice._core.conversion import as_declared
from jaxprice._core.modules import replaced
from jaxprice._core.printing import Printed, batch_frame
from jaxprice._core.trees import entries
from jaxprice._verbs.bumps import with_fields
from jaxprice._verbs.running import on_device
from jaxprice._verbs.sensitivities import GREEKS, OF_GREEKS, OTHERS, USUAL
from jaxprice._verbs.solving import run, settle
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import Method
from jaxprice.methods._choice import choose
from jaxprice.models import Model
from jaxprice.models._smiles.model import Smiles

ALSO = (*OTHERS, "market")


def _if_asked() -> Any:
    return eqx.field(default=None, metadata={"optional": True})


class GreekErrors(Printed):
    """An estimate of the absolute error of each field of `Greeks` that is a derivative, under the same name.

    Attributes:
        delta: The error of delta, with the shape of the batch.
        gamma: That of gamma.
        theta: That of theta.
        rho: That of rho.
        vega: That of vega.
        model: An object of the model's class, with the error of the derivative in each field.
        vanna: That of vanna. This and the rest are None unless `also` names them.
        volga: That of volga.
        charm: That of charm.
        speed: That of speed.
        dividend_rho: That of the derivative in the yield.
        market: A `Market`, with the error of the derivative in each field, node and dividend.

    Examples:
        >>> bool(jp.greeks(call, model, market).errors.gamma < 1e-12)
        True
    """

    delta: Array
    gamma: Array
    theta: Array
    rho: Array
    vega: Array
    model: Any = _if_asked()
    vanna: Array | None = _if_asked()
    volga: Array | None = _if_asked()
    charm: Array | None = _if_asked()
    speed: Array | None = _if_asked()
    dividend_rho: Array | None = _if_asked()
    market: Any = _if_asked()


class Greeks(Printed):
    """What `greeks` returns. Each array has the shape of the batch. A Greek that a model does not define is NaN.

    Attributes:
        price: The prices.
        delta: The derivative in the spot.
        gamma: The second derivative in the spot.
        theta: The change in a calendar year, as every date comes nearer.
        rho: The derivative in a parallel shift of the rate, per 1.00.
        vega: The derivative in the volatility, per 1.00.
        model: An object of the model's class that holds the derivative in each field, with the batch's axes first.
            It is None for a `VolSurface`, whose fit has `vegas`.
        error: An estimate of the absolute error of each price.
        status: Each option's `Status`, as an integer. It is `INACCURATE` if the price or a named Greek misses.
        errors: An estimate of each derivative's absolute error.
        vanna: The derivative of delta in the volatility. This and the rest are None unless `also` names them.
        volga: The derivative of vega in the volatility.
        charm: The change in delta in a calendar year.
        speed: The derivative of gamma in the spot.
        dividend_rho: The derivative in a parallel shift of the yield, per 1.00.
        market: A `Market` that holds the derivative in each field, node and dividend, with the batch's axes first.

    Examples:
        >>> jp.greeks(call, model, market).to_frame()[["delta", "model.vol", "status"]]
              delta  model.vol status
        0  0.636831  37.524035     OK
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    rho: Array
    vega: Array
    model: Any
    error: Array
    status: Array
    errors: Any = _if_asked()
    vanna: Array | None = _if_asked()
    volga: Array | None = _if_asked()
    charm: Array | None = _if_asked()
    speed: Array | None = _if_asked()
    dividend_rho: Array | None = _if_asked()
    market: Any = _if_asked()

    def to_frame(self, errors: bool = False) -> Any:
        """A pandas DataFrame with a row for each option, and a column such as "model.kappa" for each model field.

        Args:
            errors: Whether to add a column such as "errors.delta" for each named Greek.
        """
        names = [name for name in (*USUAL, *OTHERS) if getattr(self, name) is not None]
        columns = {name: getattr(self, name) for name in ("price", *names)}
        for owner in ("model", "market"):
            slopes = entries(getattr(self, owner), self.price.ndim) if getattr(self, owner) is not None else {}
            columns |= {f"{owner}.{name}": slope for name, slope in slopes.items()}
        columns |= {"error": self.error, **{f"errors.{name}": getattr(self.errors, name) for name in names if errors}}
        return batch_frame(self.price.shape, {**columns, "status": self.status})


def named(also: str | Iterable[str], choices: tuple[str, ...] = ALSO) -> tuple[str, ...]:
    """The Greeks that `also` asks for, in one order, so that equal requests share a program."""
    asked = [also] if isinstance(also, str) else list(also)
    if unknown := [name for name in asked if name not in (*choices, *USUAL)]:
        raise ValueError(f"also takes any of {', '.join(choices)}; got {unknown[0]!r}")
    return tuple(name for name in choices if name in asked)


def find_greeks(
    option: Option, model: Model, market: Market, method: Method | None, tol: float | None, wanted: tuple[str, ...]
) -> Greeks:
    """The usual Greeks and those `wanted`. Leaving "model" out spares a derivative for each parameter of a surface."""
    problem = as_declared((option, model, market))
    if isinstance(model, Smiles):  # its coefficients are too many, and `SurfaceFit.vegas` says more
        wanted = tuple(name for name in wanted if name != "model")
    verb = GREEKS._replace(pads_market="market" not in wanted)
    chosen, resolution = settle(problem, method, tol)
    paid = problem[2].dividends
    if "market" in wanted and paid is not None and not is_traced(problem) and not np.any(np.asarray(paid.cash)):
        chosen = choose(method, tol, *problem)[0]  # cash of zero has a slope, which a route for no cash would miss
    found = run(verb, problem, (chosen, resolution, wanted), judge=OF_GREEKS)

    def fields(suffix: str) -> dict[str, Any]:
        parts = on_device({name: found.get(name + suffix) for name in (*USUAL, "model", *ALSO)})
        for name, tree in (("model", problem[1]), ("market", problem[2])):
            if parts[name] is not None:
                parts[name] = with_fields(tree, parts[name], blank=True)
        return parts

    judged = on_device({name: found[name] for name in ("price", "error", "status")})
    return replaced(Greeks, **judged, **fields(""), errors=replaced(GreekErrors, **fields("_error")))
