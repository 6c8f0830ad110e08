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
from jaxprice.contracts._readings import Average, Maximum, Minimum, Return

__all__ = [
    "American",
    "Average",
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
    "Maximum",
    "Minimum",
    "Option",
    "Payoff",
    "Put",
    "Return",
    "Vanilla",
]
