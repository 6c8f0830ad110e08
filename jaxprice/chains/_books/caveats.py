"""What a price rests on, where the user may not expect it."""

from jaxprice.chains._books.batches import Terms
from jaxprice.chains._fits.quoted_range import Quoted

ON_FUTURES = (
    "an option on a future, not on a spot: unless the market was fitted to such options, price one expiry at a time "
    "with --futures, and its future's price as --spot"
)
ADJUSTED = "an adjusted contract: the spot must be the value of what it delivers, for each unit of its multiplier"
OVERRIDDEN = "the type, strike or expiry disagrees with the symbol, and overrides it"
WARNINGS = (ON_FUTURES, ADJUSTED, OVERRIDDEN)


def caveats_of(terms: Terms, quoted: Quoted | None, on_futures: bool) -> tuple[str, ...]:
    """`on_futures` is for a contract on a future, in a market that is not that future's."""
    beyond = quoted and quoted.beyond(terms.levels, terms.horizon)
    return (
        (f"extrapolated: {beyond}",) * bool(beyond)
        + (ON_FUTURES,) * on_futures
        + (OVERRIDDEN,) * terms.overrides_symbol
    )
