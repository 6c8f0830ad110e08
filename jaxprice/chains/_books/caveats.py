"""What a price rests on, where the user may not expect it."""

from jaxprice.chains._books.terms import Terms
from jaxprice.chains._quotes.quoted import Quoted
from jaxprice.chains._reading.listings import listing_by_name

ON_FUTURES = "an option on a future: the market's forward to its expiry must be that future's price"
ADJUSTED = "an adjusted contract: the spot must be the value of what it delivers, for each unit of its multiplier"


def caveats_of(terms: Terms, name: str | None, quoted: Quoted | None, on_futures: bool = False) -> tuple[str, ...]:
    """What a price of these terms, on this underlying, rests on."""
    beyond = quoted and quoted.beyond(terms.levels, terms.maturity)
    on_futures = on_futures or listing_by_name(name).on_futures
    return (f"extrapolated: {beyond}",) * bool(beyond) + (ON_FUTURES,) * on_futures
