"""A model as the programs of a bare fit take it."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxprice._core.fields import Function, Record
from jaxprice._core.trees import leaves
from jaxprice.calibration._quotes import Pricer
from jaxprice.calibration._traced_fit import (
    in_reverse,
)
from jaxprice.methods import Fourier, Method, Resolution
from jaxprice.models import Model


class Trial(Record):
    """A model, and the values to try for its free parameters. Every piece gets both whole."""

    structure: Any = eqx.field(static=True)
    values: list[Array] = eqx.field(metadata={"shared": True})
    x: Array = eqx.field(metadata={"shared": True})

    def __init__(self, model: Model, x: Array) -> None:
        (self.values, self.structure), self.x = jax.tree.flatten(model), x

    @property
    def model(self) -> Model:
        return jax.tree.unflatten(self.structure, self.values)


def pricer_for(method: Method, resolution: Resolution, inverter: Any, x: Array, values: Array) -> Pricer:
    # A compact PDE would find the slopes of its check too.
    return Pricer(method, resolution._replace(compact=type(method) is Fourier and not in_reverse(x, values)), inverter)


def is_batch(model: Model) -> bool:
    return any(np.ndim(leaf.value) for leaf in leaves(model) if leaf.broadcasts)


def is_penalised(model: Model, penalty: Function | None) -> bool:
    return penalty is not None or type(model).fit_penalty is not Model.fit_penalty
