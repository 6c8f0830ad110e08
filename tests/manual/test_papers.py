"""The papers' scripts in their quick mode, and the best figures of Ngounda (2012) at his own node counts."""

import importlib
import re
from pathlib import Path

import pytest

import jaxprice as jp


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "papers")
    return importlib.import_module


@pytest.mark.long
@pytest.mark.parametrize(
    "name, parts, rows, figures",
    [
        ("pindza", "tables stability", 1, 1),
        ("abdi_mazraeh", "call barrier penalty", 3, 3),
        ("ngounda", "call merton", 3, 2),
        ("youbi", "four_ways", 4, 1),
        ("cen", "tables", 1, 1),
    ],
)
def test_quick_tables_are_within_ten_times_the_published(script, capsys, tmp_path, name, parts, rows, figures):
    script("common").run(name, script(name).PARTS, ["--quick", "--figures", str(tmp_path), "--only", *parts.split()])
    found = re.findall(r"^  (\S.*?) +(\d\.\de[-+]\d+) +(\d\.\de[-+]\d+) ", capsys.readouterr().out, re.MULTILINE)
    assert len(found) == rows
    for label, ours, published in found:
        # Split nodes cannot work as published, and docs/papers.md gives the figure that they do reach.
        assert float(ours) < (3e-4 if label == "split nodes" else 10 * float(published)), label
    assert len(list(tmp_path.glob("*.png"))) == figures


@pytest.mark.long
def test_pindzas_heston_figure(script, capsys):
    script("common").run("pindza", script("pindza").PARTS, ["--quick", "--only", "heston_call"])
    assert float(re.findall(r"nodes in the spot +(\S+)", capsys.readouterr().out)[0]) < 1e-5


def test_the_call_matches_ngounda_with_80_nodes(script):
    ngounda = script("ngounda")
    assert ngounda.worst_error(jp.PDE(ngounda.call_subdomains(80), ngounda.CONTOUR), *ngounda.CALL) < 2.6e-11


@pytest.mark.long
def test_merton_matches_ngounda_with_70_nodes_in_each_subdomain(script):
    ngounda = script("ngounda")
    assert ngounda.worst_error(jp.PDE(ngounda.merton_subdomains(70), ngounda.CONTOUR), *ngounda.MERTON) < 3.2e-10
