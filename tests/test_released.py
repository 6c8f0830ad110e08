"""Whatever a release offered still works: each public name and parameter, each flag, and each JSON member.

`data/released` has one record for each release. To add one, run `python tests/test_released.py` at that commit and
save what it prints. Never edit a record.
"""

import contextlib
import dataclasses
import enum
import importlib
import inspect
import io
import json
import shlex
import tempfile
from pathlib import Path

import jax
import pytest
import typer

from jaxprice.cli._app import app, run

RECORDS = {path.stem: json.loads(path.read_text()) for path in (Path(__file__).parent / "data/released").glob("*.json")}
MODULES = "contracts models market methods methods.pde methods.exercise_boundary grids schemes".split()
MODULES += "pricing greeks implied_vol calibration chains cli".split()
COMMANDS = [
    "chain --json",
    "calibrate --model black-scholes --save fit.json --json",
    "price --spot 100 --strike 100 --maturity 1 --vol 0.2 --json",
    "price book.csv --fit fit.json --json",
]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def shown(default):
    return getattr(default, "__name__", repr(default))


def parameters(fn):
    """Each parameter's name, kind and default; the default is None if it is required."""
    try:
        found = inspect.signature(fn).parameters.values()
    except ValueError:  # an exception class
        return []
    return [[each.name, each.kind.name, None if each.default is each.empty else shown(each.default)] for each in found]


def members(kind):
    """The public fields, properties and methods that the library gives a class, the last with their parameters."""
    found = {field.name: [] for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("jaxprice"):
            for name in vars(base):
                member = getattr(kind, name, None)
                found[name] = parameters(member) if inspect.isroutine(member) else []
    return {name: value for name, value in found.items() if name == "__call__" or not name.startswith("_")}


def describe(value):
    if isinstance(value, enum.EnumType):
        return {"values": {member.name: member.value for member in value}}
    if isinstance(value, type):
        return {"parameters": parameters(value), "members": members(value)}
    return {"parameters": parameters(value)} if callable(value) else {}


def public_names():
    modules = [importlib.import_module(name) for name in ("jaxprice", *(f"jaxprice.{name}" for name in MODULES))]
    return {
        f"{module.__name__}.{name}": describe(getattr(module, name)) for module in modules for name in module.__all__
    }


def flags():
    """Whether each flag takes a value, whether it repeats, and its default."""
    group = typer.main.get_command(app)
    return {
        f"{name} {spelling}": [not getattr(each, "is_flag", False), each.multiple, repr(each.default)]
        for name, command in {"jaxprice": group, **group.commands}.items()
        for each in command.params
        for spelling in each.opts + each.secondary_opts
    }


def paths(value, prefix=""):
    if isinstance(value, dict):
        return {path for name, part in value.items() for path in {f"{prefix}.{name}", *paths(part, f"{prefix}.{name}")}}
    return {path for part in value for path in paths(part, f"{prefix}[]")} if isinstance(value, list) else set()


def json_members():
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("book.csv").write_text("type,strike,expiry,quantity\nput,95,2026-01-02,2\nput,x,1,1\n")
        for line in COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert run(shlex.split(line)) == 0
            found[line] = sorted(paths(json.loads(printed.getvalue())))
        found["saved fit"] = sorted(paths(json.loads(Path("fit.json").read_text())))
    return found


def breaks(old, new):
    """The parameters on which a call that suited `old` would fail, or do something else, with `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    found = []
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        moved = kind in POSITIONAL and new_place != place
        if moved or new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or default not in (None, new_default):
            found.append(name)
    return found + [name for name, (_, kind, default) in now.items() if default is None and "VAR" not in kind]


def test_a_break_is_seen():
    old = parameters(lambda a, b=1, *, c=2: None)
    assert not breaks(old, parameters(lambda a, b=1, d=0, *, c=2, e=3: None))
    assert breaks(old, parameters(lambda b, a, *, c=3, e: None)) == ["a", "b", "c", "e"]
    assert breaks(old, parameters(lambda a, *, b=1: None)) == ["b", "c"]


@pytest.mark.parametrize("release", RECORDS)
def test_names_and_parameters(release):
    today = public_names()
    for name, old in RECORDS[release]["names"].items():
        new = today[name]
        assert old.get("values", {}).items() <= new.get("values", {}).items(), name
        assert not breaks(old.get("parameters", []), new.get("parameters", [])), name
        for member, signature in old.get("members", {}).items():
            assert not breaks(signature, new["members"][member]), (name, member)


@pytest.mark.parametrize("release", RECORDS)
def test_flags(release):
    today = flags()
    assert {name: today.get(name) for name in RECORDS[release]["flags"]} == RECORDS[release]["flags"]


def test_json_members():
    today = json_members()
    for record in RECORDS.values():
        for source, old in record["json"].items():
            assert set(old) <= set(today[source]), source


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    parts = {"names": public_names(), "flags": flags(), "json": json_members()}
    rows = {
        part: ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in items.items()) for part, items in parts.items()
    }
    print("{\n" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in rows.items()) + "\n}")
