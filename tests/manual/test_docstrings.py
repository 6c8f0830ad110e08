"""Every public name is documented with an example, and every example runs as shown."""

import doctest
import importlib
import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp

MODULES = [
    jp,
    *(
        importlib.import_module(f"jaxprice.{name}")
        for name in "contracts conventions models methods grids schemes chains".split()
    ),
]
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in MODULES
    for name in module.__all__
    if callable(value := getattr(module, name)) and (module is jp or name not in jp.__all__)
}
PUBLIC = {name: value for name, value in PUBLIC.items() if not (isinstance(value, type) and issubclass(value, Warning))}


@pytest.mark.parametrize("name", PUBLIC)
def test_it_gives_its_arguments_and_an_example(name):
    value = PUBLIC[name]
    assert ">>> " in value.__doc__
    if not (isinstance(value, type) and issubclass(value, Exception | jp.Status)):
        arguments = [each for each in inspect.signature(value).parameters if not each.startswith("_")]
        assert not [each for each in arguments if f"{each}:" not in value.__doc__]


@pytest.mark.long
@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = {"jp": jp, "jax": jax, "jnp": jnp, "np": np, "__name__": "example"}
    given |= {"call": jp.Option(jp.Call(100.0), 1.0), "model": jp.BlackScholes(0.2), "market": jp.Market(100.0, 0.05)}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), given, name, None, None)
    results = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert results.attempted and not results.failed
