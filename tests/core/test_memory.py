"""The memory budget, and the work that an accelerator does in sequence, read from programs lowered for CUDA."""

import re

import jax
import numpy as np
import pytest

import jaxprice as jp

HESTON, PAID = jp.Heston(0.04, 2.0, 0.05, 0.5, -0.7), jp.Dividends([0.3, 0.8], 1.0)
BOOKS = {
    "American with dividends": ({"exercise": jp.American()}, jp.BlackScholes(0.2), PAID, None),
    "flat American": ({"exercise": jp.American()}, jp.BlackScholes(0.2), None, None),
    "barrier": ({"barrier": jp.Barrier(80.0)}, jp.BlackScholes(0.2), None, jp.PDE()),
    "Merton American": ({"exercise": jp.American()}, jp.Merton(0.2, 0.5, -0.1, 0.15), None, None),
    "local vol": ({}, jp.CEV(2.0, 0.5), None, None),
    "Heston": ({}, HESTON, None, None),
    "Heston barrier": ({"barrier": jp.Barrier(80.0)}, HESTON, None, None),
    "Heston American": ({"exercise": jp.American()}, HESTON, None, None),
}


def loops(name, size):
    """The length of each loop; -1 where it depends on the data."""
    terms, model, paid, method = BOOKS[name]

    def solve(strike, time):
        return jp.solve(
            jp.Option(jp.Put(strike), time, **terms), model, jp.Market(100.0, 0.05, 0.0, paid), method=method
        )

    text = jax.jit(solve).trace(np.ones(size), np.ones(size)).lower(lowering_platforms=("cuda",)).as_text()
    tests = re.findall(r"stablehlo.while.*\n\s*cond \{\n((?:.*\n)+?)\s*\} do", text)
    counted = (re.fullmatch(r".*constant dense<(\d+)>.*\n.*compare +LT.*\n.*return.*\n", test) for test in tests)
    return sorted(int(found[1]) if found else -1 for found in counted)


@pytest.mark.parametrize(
    "name", [name if name == "Heston" else pytest.param(name, marks=pytest.mark.long) for name in BOOKS]
)
def test_loops_do_not_grow_with_the_batch(name):
    assert loops(name, 1000) == loops(name, 100) != []


@pytest.mark.long
def test_an_american_s_loops_are_short_and_of_fixed_length():
    lengths = loops("American with dividends", 1000)
    assert 0 < min(lengths) and max(lengths) < 50


@pytest.mark.parametrize("name", ["Heston", pytest.param("American with dividends", marks=pytest.mark.long)])
def test_a_batch_over_the_budget_is_cut(name):
    whole = loops(name, 5000)
    with jp.memory_budget("10MB"):
        assert len(loops(name, 5000)) > len(whole)
    assert loops(name, 5000) == whole


@pytest.mark.long
def test_working_memory_keeps_to_the_budget_and_prices_do_not_change(monkeypatch):
    def compiled():
        market = jp.Market(100.0, 0.05, dividends=PAID)
        price = jax.jit(lambda t: jp.price(jp.Option(jp.Put(100.0), t, jp.American()), jp.BlackScholes(0.2), market))
        return price.lower(times).compile()

    times = np.linspace(0.1, 2, 80)
    usual = compiled()
    jax.clear_caches()
    monkeypatch.setenv("JAXPRICE_MEMORY", "0.6 MB")
    small = compiled()
    jax.clear_caches()
    assert small.memory_analysis().temp_size_in_bytes < 0.6e6 < usual.memory_analysis().temp_size_in_bytes
    np.testing.assert_allclose(small(times), usual(times), rtol=1e-10)


@pytest.mark.parametrize("size", ["lots", -1, 0, "4 GB each", None])
def test_a_bad_budget_is_refused(size):
    with pytest.raises(ValueError, match="memory_budget must be"), jp.memory_budget(size):
        pass
