"""Reference cases priced in batches, one compilation for each kind of contract."""

import collections

import jax
import numpy as np
from reference import cases

import jaxprice as jp


def stack(trees):
    return jax.tree.map(lambda *values: np.stack(values), *trees)


def batches(family):
    """The family's cases in lists that share a structure."""
    groups = collections.defaultdict(list)
    for case in cases(family):
        groups[jax.tree.structure(case.problem)].append(case)
    return list(groups.values())


def check_against_reference(batch, expected_method, *, method=None, tol=None, with_greeks=True):
    """Prices meet `tol` and their own error estimates; Greeks agree to about six figures."""
    problem = stack([case.problem for case in batch])
    assert isinstance(jax.eval_shape(lambda *p: jp.solve(*p, method=method), *problem).method, expected_method)
    verb = jp.greeks if with_greeks else jp.solve
    result = jax.jit(lambda *p: verb(*p, method=method, tol=tol))(*problem)  # under jit, so that nothing refines
    for i, case in enumerate(batch):
        miss = abs(result.price[i] - case.price)
        assert result.error[i] <= (tol or 1e-8) * case.scale, case.id
        assert result.status[i] == jp.Status.OK or (with_greeks and case.hard), case.id  # a Greek may be in doubt
        assert miss <= (tol or 1e-8) * case.scale + case.accuracy, case.id
        assert miss <= 3 * result.error[i] + case.accuracy, case.id
        for name, value in case.greeks.items() if with_greeks else ():
            unit = case.scale / float(case.market.spot) ** {"delta": 1, "gamma": 2}.get(name, 0)
            assert abs(getattr(result, name)[i] - value) <= 1e-6 * abs(value) + 1e-8 * unit, (case.id, name)
