"""How a verb's program is run on concrete values: in pieces of a fixed size if it can be, and otherwise by `jit`."""

import contextlib
import contextvars
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import jax
import jax.extend
import numpy as np

from jaxprice._core import checks
from jaxprice._core.batching import take
from jaxprice._core.compiling import Memo, Program, as_key, context
from jaxprice._core.pieces import Outline, Pieces
from jaxprice._core.status import Status
from jaxprice._core.tiling import Tiling
from jaxprice._core.tracing import abstractly, is_bare, is_ordinary
from jaxprice._core.transfer import to_device
from jaxprice._core.trees import leaves
from jaxprice._verbs.reuse import count_dates, own_values, reusable_market, reusable_model, reusable_option
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods import Method, Resolution
from jaxprice.models import Model

Result = dict[str, Any]  # arrays with the batch's axes first, and lists of them; one is the "status"

_outlines = Memo("jaxprice's outlines")
_steady = contextvars.ContextVar("steady", default=False)


@contextlib.contextmanager
def one_program_for_all_sizes() -> Iterator[None]:
    """Within this, each kind of batch keeps to one tile: for work that is done once, and so waits mostly to compile."""
    token = _steady.set(True)
    try:
        yield
    finally:
        _steady.reset(token)


class Verb(NamedTuple):
    """A program of some inputs, a method, a resolution and perhaps more settings."""

    program: Program
    tiling: Callable[[Any, Method, Resolution], Tiling | None]  # from the inputs
    pads_market: bool = True  # not if its results are by node and by dividend


def is_on_one_device(values: list[Any]) -> bool:
    """Whether all are on the default device, or free to move there."""
    placed = [value for value in values if getattr(value, "committed", False)]
    return all(
        value.devices() == {jax.extend.backend.get_default_device()}
        and not isinstance(value.sharding, jax.NamedSharding)
        for value in placed
    )


def is_ours(method: Method) -> bool:
    """A method of the user's own is given the problem as the user stated it."""
    return type(method).__module__.startswith("jaxprice.")


def restated(inputs: tuple[Any, ...]) -> tuple[Any, ...]:
    """`inputs`, which hold an option and end in a market, in the form that other calls share."""
    *first, market = inputs
    option = first[0] if isinstance(first[0], Option) else first[1]
    parts = [
        reusable_option(option) if part is option else reusable_model(part) if isinstance(part, Model) else part
        for part in first
    ]
    return *parts, reusable_market(market, option)


def cut(verb: Verb, inputs: tuple[Any, ...], settings: tuple[Any, ...], odd: bool = False) -> Pieces:
    """Concrete `inputs` in pieces. The `odd` elements of a larger batch keep to fewer programs."""
    values, structure = jax.tree.flatten(inputs)
    try:
        types = tuple([(value.shape, value.dtype) for value in values])
    except AttributeError:  # a Python number in a user's own field
        values = [np.asarray(value) for value in values]
        types = tuple((value.shape, value.dtype) for value in values)
    key = verb, structure, types, as_key(settings), odd, _steady.get(), context()
    if (found := _outlines.get(key)) is None:

        def tiling_for(inputs: Any) -> Tiling | None:
            tiling = abstractly(lambda: verb.tiling(inputs, *settings[:2]))
            if tiling is None:
                return None
            return tiling.fewest() if odd else tiling.steady() if _steady.get() else tiling

        names = [leaf.name for leaf in leaves(inputs)]
        foremost = names.index("Option.maturity") if "Option.maturity" in names else None
        found = _outlines.keep(key, (Outline.of(inputs, tiling_for), foremost))
    return Pieces(found[0], values, found[1])


def evaluate(
    verb: Verb,
    inputs: tuple[Any, ...],
    settings: tuple[Any, ...],
    wanted: Collection[str] | None = None,
    odd: bool = False,
) -> Result:
    """The program's result, of which only what is `wanted` need be there. Bad input raises before any compiling."""
    if not is_ordinary() or not is_on_one_device(jax.tree.leaves(inputs)):
        if checks.can_see(inputs):
            checks.raise_if_invalid(inputs)
        return verb.program(*inputs, *settings)
    stated = restated(inputs) if is_ours(settings[0]) else inputs
    if not verb.pads_market:
        stated = *stated[:-1], inputs[-1]
    try:
        pieces = cut(verb, stated, settings, odd)
    except ValueError:
        checks.raise_if_invalid(inputs)  # in the user's own terms
        raise
    if pieces.is_light and is_ours(settings[0]):
        settings = settings[0], settings[1]._replace(compact=True), *settings[2:]
    result = pieces.run(pieces.bound(verb.program, settings, lambda: checks.raise_if_invalid(inputs)), wanted)
    market: Market = inputs[-1]
    if result.get("boundary") and market.dividends is not None:
        # It is reported on each date, and those that are never reached come first.
        spare = count_dates(*stated[-2:]) - count_dates(*inputs[-2:])
        result["boundary"] = [np.asarray(part)[..., spare:] for part in result["boundary"]]
    if is_ours(settings[0]) and (own := own_values(inputs[1])) is not None:
        for name in {"model", "model_error"} & result.keys():
            result[name] = [np.asarray(part)[..., own.ravel()] for part in result[name]]
    return result


def seen_status(result: Result, inputs: Any) -> np.ndarray | None:
    """The statuses, unless the call is traced, or some are in another process."""
    # Outside `jit`, a derivative traces the inputs and leaves the statuses concrete.
    if not is_bare() and checks.is_traced((inputs, result)):
        return None
    status = result["status"]
    return np.asarray(status) if getattr(status, "is_fully_addressable", True) else None


def refine(
    result: Result, verb: Verb, inputs: tuple[Any, ...], settings: tuple[Any, ...], is_better: Callable[..., Any]
) -> Result:
    """Solve again the elements that missed the tolerance, and keep each answer that `is_better(old, new, index)`."""
    missed = np.asarray(result["status"]) == Status.INACCURATE
    index: Any = np.nonzero(missed) if missed.ndim else ...
    finer = evaluate(verb, take(inputs, index) if missed.ndim else inputs, settings, list(result), odd=True)
    better = missed[index] & is_better(result, finer, index)

    def merge(old: Any, new: Any) -> np.ndarray:
        merged = np.array(old)
        if merged[index].shape == new.shape:
            merged[index] = np.where(better.reshape(better.shape + (1,) * (new.ndim - better.ndim)), new, merged[index])
        return merged

    return {name: jax.tree.map(merge, old, finer[name]) for name, old in result.items()}


def on_device(tree: Any) -> Any:
    """`tree` with JAX's arrays in place of NumPy's."""
    if type(tree) is np.ndarray:
        return to_device(tree)
    return jax.tree.map(lambda part: to_device(part) if isinstance(part, np.ndarray) else part, tree)
