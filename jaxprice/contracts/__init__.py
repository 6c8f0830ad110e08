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
    Leg,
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
    "Leg",
    "Option",
    "Payoff",
    "Put",
    "Vanilla",
]
