"""What is priced: payoffs, exercise rights and barriers."""

from jaxprice.contracts._option import American, Barrier, Bermudan, European, Option
from jaxprice.contracts._payoffs import (
    BullSpread,
    Butterfly,
    Call,
    Cash,
    CustomPayoff,
    DigitalCall,
    DigitalPut,
    Payoff,
    Put,
    Vanilla,
)

__all__ = [
    "American",
    "Barrier",
    "Bermudan",
    "BullSpread",
    "Butterfly",
    "Call",
    "Cash",
    "CustomPayoff",
    "DigitalCall",
    "DigitalPut",
    "European",
    "Option",
    "Payoff",
    "Put",
    "Vanilla",
]
