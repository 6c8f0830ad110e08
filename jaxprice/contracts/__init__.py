"""What is priced: payoffs, exercise rights, barriers and events."""

from jaxprice._core.fields import listed
from jaxprice.contracts._barrier import Barrier
from jaxprice.contracts._events import Autocall, Event
from jaxprice.contracts._option import American, Bermudan, European, Option
from jaxprice.contracts._payoff_base import Cash, Leg, Payoff
from jaxprice.contracts._payoffs import (
    AssetCall,
    AssetPut,
    BullSpread,
    Butterfly,
    Call,
    CustomPayoff,
    DigitalCall,
    DigitalPut,
    Put,
    Vanilla,
)
from jaxprice.contracts._readings import Average, Maximum, Minimum, Return
from jaxprice.contracts._value import Value

__all__ = [
    "American",
    "AssetCall",
    "AssetPut",
    "Autocall",
    "Average",
    "Event",
    "Value",
    "listed",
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
