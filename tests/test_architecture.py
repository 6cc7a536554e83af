"""The rules of docs/architecture.md."""

import ast
import inspect
import subprocess
import sys
from collections import Counter
from functools import cache
from importlib import import_module
from importlib.util import resolve_name

import networkx as nx
import pytest
from support import ROOT

import netsim.simulation  # noqa: F401 (it brings in every built-in part)
from netsim._core import OneOf
from netsim.filters import Filter
from netsim.models import Measurement, PositionSensing, RssiSensing
from netsim.network import Network
from netsim.nodes import Program

LAYERS = {
    "cli": set(),
    "studies": set(),
    "simulation": {"matplotlib"},
    "nodes": {"pandas", "matplotlib"},
    "results": {"simpy"},
    "recordings": {"simpy"},
    "network": {"netsim.models", "netsim.filters"},
    "filters": {"simpy", "networkx", "pandas"},
    "models": {"simpy", "pandas"},
    "_numerics": set(),
    "_io": set(),
    "_core": set(),
}
SOURCES = sorted([*ROOT.glob("netsim/**/*.py"), *ROOT.glob("netsim/**/*.pyi")])


def package_of(path):
    return ".".join(path.relative_to(ROOT).parts[:-1])


@cache
def nodes_in(path):
    """The file's imports, calls and comparisons."""
    kinds = ast.Import, ast.ImportFrom, ast.Call, ast.Compare
    tree = ast.parse(path.read_text("utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


@cache
def is_module(name):
    path = ROOT.joinpath(*name.split("."))
    return path.with_suffix(".py").exists() or (path / "__init__.py").exists()


def imports(path):
    """Every module that the file imports, in a function or for type checks too."""
    for node in nodes_in(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package_of(path))
            names = (f"{module}.{alias.name}" for alias in node.names)
            yield from (name if is_module(name) else module for name in names)


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def test_every_module_is_in_a_layer():
    assert {path.parent.name for path in ROOT.glob("netsim/*/__init__.py")} == set(LAYERS)
    assert {path.name for path in ROOT.glob("netsim/*.py")} == {"__init__.py", "__main__.py"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_below(layer):
    above = list(LAYERS)[: list(LAYERS).index(layer)]
    banned = LAYERS[layer] | {f"netsim.{name}" for name in above}
    own = [path for path in SOURCES if within(package_of(path), [f"netsim.{layer}"])]
    names = {name for path in own for name in imports(path)}
    assert not [name for name in names if name == "netsim" or within(name, banned)]


def test_packages_import_each_other_only_through_their_doors():
    trespasses = [
        (str(path.relative_to(ROOT)), name)
        for path in SOURCES
        for name in imports(path)
        if name.startswith("netsim.")
        and name.rpartition(".")[2].startswith("_")
        and not within(package_of(path), [name.rpartition(".")[0]])
    ]
    assert not trespasses


def test_there_is_no_circle_of_imports():
    graph = nx.DiGraph()
    for path in SOURCES:
        module = f"{package_of(path)}.{path.stem}".removesuffix(".__init__")
        graph.add_edges_from((module, name) for name in imports(path) if within(name, ["netsim"]))
    assert len(graph) > 50 and next(nx.simple_cycles(graph), None) is None


@pytest.mark.parametrize("package", ["", *(f".{name}" for name in LAYERS if name[0] != "_")])
def test_every_public_name_has_a_docstring_of_its_own(package):
    module = import_module(f"netsim{package}")
    things = [getattr(module, name) for name in module.__all__]
    things = [each for each in things if inspect.isclass(each) or inspect.isfunction(each)]
    assert things and not [each.__name__ for each in things if not each.__doc__]


@pytest.mark.parametrize("layer", ["simulation", "results", "recordings", "filters", "models"])
def test_a_layer_loads_no_banned_library_indirectly(layer):
    code = f"import sys, netsim.{layer}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert not LAYERS[layer] & set(loaded.split())
    assert not {"scipy.stats", "scipy.optimize"} & set(loaded.split())  # slow to import


def questions():
    """Each comparison and test of a class in the source: its file, and its names and words."""
    for path in SOURCES:
        for node in nodes_in(path):
            called = getattr(node.func, "id", None) if isinstance(node, ast.Call) else None
            if isinstance(node, ast.Compare) or called in ("isinstance", "issubclass"):
                parts = list(ast.walk(node))
                names = {getattr(part, "id", None) or getattr(part, "attr", None) for part in parts}
                words = {part.value for part in parts if isinstance(part, ast.Constant)}
                yield path.relative_to(ROOT / "netsim").as_posix(), names, words


def built_in(base):
    kinds = OneOf(base).kinds()
    return {kind: cls for kind, cls in kinds.items() if within(cls.__module__, ["netsim"])}


# Where a kind's word means something else: a log's column, a time with no zone, a plot's scale.
OTHER_SENSES = dict.fromkeys(("rssi", "range", "bearing", "difference", "local"), "recordings/")
OTHER_SENSES |= {"position": "recordings/", "linear": "studies/figures/"}
# How often a file may compare something with the word for a kind, and why.
WORDS_ALLOWED = {
    Filter: {"simulation/engine/_track_settings.py": 1},  # `track` has its own sense of "particle"
    Measurement: {
        "nodes/_program.py": 1,  # released scripts give `check` a plain word
        "simulation/engine/_track_settings.py": 5,  # these four name columns of a log
        "simulation/health/_doubts.py": 1,
        "simulation/live/_tracker.py": 2,
        "simulation/scenario/_recording.py": 1,
        "simulation/scenario/_agreement.py": 1,  # these four name the table [rssi]
        "simulation/scenario/_idle_keys.py": 1,
        "simulation/scenario/_scenario.py": 1,
        "studies/planning/_planner.py": 1,
    },
}


def test_nothing_asks_which_built_in_part_it_has():
    asked = list(questions())
    bases = Program, Network, Filter, Measurement
    parts = [RssiSensing, PositionSensing, *(c for base in bases for c in built_in(base).values())]
    classes = {cls.__name__ for cls in parts}
    assert len(classes) > 20
    assert not [(file, names & classes) for file, names, _ in asked if names & classes]
    for base in bases:
        kinds = set(built_in(base))
        files = [
            file
            for file, _, words in asked
            if any(not file.startswith(OTHER_SENSES.get(w, ())) for w in words & kinds)
        ]
        assert not Counter(files) - Counter(WORDS_ALLOWED.get(base, {})), base.__name__


def test_loading_runs_no_code():
    """Only the journey of a scenario to its workers uses pickle."""
    for path in SOURCES:
        calls = {
            getattr(node.func, "id", "") for node in nodes_in(path) if isinstance(node, ast.Call)
        }
        assert not calls & {"eval", "exec"}, path
        assert path.name == "_jobs.py" or not any("pickle" in name for name in imports(path)), path
