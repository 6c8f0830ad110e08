"""Programs kept between processes. Emptying JAX's caches stands for a new process, but for the last tests."""

import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from watching import programs

import jaxprice as jp
from jaxprice._core import fingerprint
from jaxprice._core.fingerprint import description
from jaxprice.methods.closed_form import _black, _method

pytestmark = pytest.mark.skipif(os.name != "posix", reason="programs are kept on POSIX systems only")
CALL, MODEL, MARKET = jp.Option(jp.Call(100.0), 1.0), jp.BlackScholes(0.2), jp.Market(100.0, 0.05)
PRICE = 10.450583572185565


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXPRICE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def afresh(option=CALL, model=MODEL, **choices):
    """The price, and how many programs were traced and compiled for it."""
    jax.clear_caches()
    with programs() as seen:
        price = float(jp.price(option, model, MARKET, **choices))
    return pytest.approx(price, abs=1e-9), seen.traced, seen.compiled


def test_the_next_run_neither_traces_nor_compiles_and_no_setting_changes():
    settings = dict(jax.config.values)
    assert afresh() == (PRICE, 1, 1)
    assert afresh() == (PRICE, 0, 0)
    assert afresh(tol=1e-6) == (PRICE, 1, 1)
    assert dict(jax.config.values) == settings


def test_a_damaged_entry_is_rebuilt_in_silence(folder):
    afresh()
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-100])
    with warnings.catch_warnings(action="error"):
        assert afresh() == (PRICE, 1, 1)
        assert afresh() == (PRICE, 0, 0)


def test_it_can_be_switched_off(folder, monkeypatch):
    monkeypatch.setenv("JAXPRICE_CACHE", "off")
    assert afresh() == (PRICE, 1, 1)
    assert afresh() == (PRICE, 1, 1) and not folder.exists()


def test_the_key_covers_the_machine_and_the_settings(monkeypatch):
    def key():
        return fingerprint.key("a program", jax.devices()[0])

    keys = [key()]
    for setting in (jax.enable_x64(False), jax.default_matmul_precision("bfloat16")):
        with setting:
            keys.append(key())
    for change in (
        lambda: monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
        lambda: monkeypatch.setattr(jax, "__version__", "9.9"),
        lambda: monkeypatch.setattr(fingerprint, "_processor", lambda: "another"),
        lambda: monkeypatch.setattr(fingerprint, "_source", ["edited"]),
    ):
        change()
        keys.append(key())
    assert len(set(keys)) == len(keys)


class Scaled(jp.methods.Method):
    """What it does depends on a table that is neither a field nor in its name."""

    table = np.ones(5000)

    def refusal(self, option, model, market):
        return None

    def estimate(self, option, model, market, resolution):
        found = jp.ClosedForm().estimate(option, model, market, resolution)
        return found._replace(price=found.price * jnp.asarray(self.table)[(market.spot * 25).astype(int)])


def test_a_users_class_is_known_by_what_it_does_now(monkeypatch):
    assert afresh(method=Scaled()) == (PRICE, 1, 1)
    assert afresh(method=Scaled()) == (PRICE, 1, 0)
    monkeypatch.setattr(Scaled, "table", 1.0 + (np.arange(5000) == 2500))
    assert afresh(method=Scaled()) == (2 * PRICE, 1, 1)


def test_programs_that_differ_only_in_what_they_read_are_told_apart():
    class Two(jp.models.Model):
        first: jax.Array = jp.models.parameter(0.0)
        second: jax.Array = jp.models.parameter(0.0)

        def log_characteristic(self, u, time):
            return jp.BlackScholes(getattr(self, read)).log_characteristic(u, time)

    read = "first"
    assert afresh(model=Two(0.2, 0.3), tol=1e-11)[0] == PRICE
    read = "second"
    assert afresh(model=Two(0.3, 0.2), tol=1e-11)[0] == PRICE


def test_a_patched_library_does_not_get_the_usual_program(monkeypatch):
    afresh()
    with monkeypatch.context() as patch:
        patch.setattr(_method, "black", lambda *terms: 2 * _black.black(*terms))
        assert afresh()[0] == 2 * PRICE
    assert afresh() == (PRICE, 0, 0)


@pytest.mark.long
def test_a_users_function_is_known_by_what_it_does_now():
    payoff = jp.CustomPayoff(lambda spot: units * jnp.maximum(spot - 100.0, 0.0), kinks=[100.0])
    for units in (1.0, 2.0):
        assert afresh(jp.Option(payoff, 1.0))[0].expected == pytest.approx(units * PRICE, abs=1e-6)


SCRIPT = """
import jax
jax.config.update("jax_enable_x64", True)
import jaxprice as jp
print(jp.price(jp.Option(jp.Call(100.0), 1.0, barrier={barrier}), {model}, jp.Market(100.0, 0.05)))
"""


def started(barrier=None, model="jp.BlackScholes(0.2)", cwd=None, **variables):
    command = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT.format(barrier=barrier, model=model)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=cwd, env=os.environ | variables)


def result(process):
    return pytest.approx(float(process.communicate()[0]), abs=1e-6)


@pytest.mark.long
def test_two_processes_at_once_and_then_one_that_needs_lapack(folder):
    problem = "jp.Barrier(lower=1.0)", "jp.Merton(0.2, 0.0, 0.0, 0.1)"
    assert [result(each) for each in [started(*problem), started(*problem)]] == [PRICE] * 2
    (entry,) = folder.iterdir()
    written = entry.stat().st_ino
    assert result(started(*problem)) == PRICE and entry.stat().st_ino == written


@pytest.mark.long
def test_edited_source_gets_a_new_program(tmp_path):
    shutil.copytree(Path(jp.__file__).parent, tmp_path / "jaxprice")
    assert result(started(cwd=tmp_path)) == PRICE
    source = tmp_path / "jaxprice" / "methods" / "closed_form" / "_gaussian.py"
    source.write_text(source.read_text().replace("return 0.5 * jax.lax.erfc", "return 1.00 * jax.lax.erfc"))
    assert result(started(cwd=tmp_path)) == 2 * PRICE


@pytest.mark.long
def test_it_works_beside_jaxs_own_cache(folder, tmp_path):
    theirs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert result(started(**theirs, JAXPRICE_CACHE="off")) == PRICE
    assert [result(started(**theirs)) for _ in range(2)] == [PRICE] * 2 and any(folder.iterdir())


def test_a_static_field_is_part_of_a_programs_name():
    names = {description(jax.tree.structure(jp.Barrier(80.0, knock=knock))) for knock in ("in", "out")}
    assert len(names) == 2 and None not in names
