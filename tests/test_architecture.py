"""The layer rules of docs/architecture.md."""

import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from support import ROOT

LAYERS = {
    "cli": set(),
    "studies": set(),
    "simulation": {"matplotlib"},
    "results": {"simpy"},
    "recordings": {"simpy"},
    "network": {"netsim.models", "netsim.filters"},
    "filters": {"simpy", "networkx", "pandas"},
    "models": {"netsim"},
}


def imports(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def test_every_package_has_a_layer():
    assert {path.parent.name for path in ROOT.glob("netsim/*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_below(layer):
    above = list(LAYERS)[: list(LAYERS).index(layer)]
    banned = LAYERS[layer] | {f"netsim.{name}" for name in above}
    names = {name for path in (ROOT / "netsim" / layer).glob("*.py") for name in imports(path)}
    assert not [
        name for name in names if within(name, banned) and not within(name, [f"netsim.{layer}"])
    ]


def test_the_shared_modules_import_no_layer():
    paths = [path for path in (ROOT / "netsim").glob("*.py") if not path.name.startswith("__")]
    assert not [
        name
        for path in paths
        for name in imports(path)
        if within(name, [f"netsim.{n}" for n in LAYERS])
    ]


@pytest.mark.parametrize("layer", ["simulation", "results", "recordings", "filters"])
def test_nor_does_it_load_a_banned_library_indirectly(layer):
    code = f"import sys, netsim.{layer}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert not LAYERS[layer] & set(loaded.split())


def test_loading_runs_no_code():
    """Only the journey of a scenario to its workers uses pickle."""
    for path in ROOT.glob("netsim/**/*.py"):
        calls = {
            getattr(node.func, "id", "")
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.Call)
        }
        assert not calls & {"eval", "exec"}, path
        assert path.name == "_tasks.py" or not any("pickle" in name for name in imports(path)), path
