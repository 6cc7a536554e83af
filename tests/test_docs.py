"""The manual says what the product does."""

import importlib
import inspect
import pydoc
import re
import runpy
import shlex
import tomllib
import types

import nbclient
import nbformat
import pytest
from support import ROOT, run

import netsim
from netsim._core._vocabulary import Fate
from netsim.cli import main

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("notebooks/*.md")]


def examples(page):
    """`console` blocks need a network or a second terminal, and are not run."""
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_command(line):
    program, *arguments = shlex.split(re.sub(r"--runs \d+", "--runs 2", line))
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert program == "netsim" and stop.value.code == 0, line


@pytest.mark.filterwarnings("error:fusion.phase")
@pytest.mark.usefixtures("brief_studies")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    """They start in an empty folder, as they do for a user who has no checkout."""
    monkeypatch.chdir(tmp_path)
    script = types.ModuleType("__main__")
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), vars(script))
        elif language == "toml":
            assert not netsim.run(tomllib.loads(text)).summary()["diverged"].any()
        else:
            for line in text.splitlines():
                run_command(line)
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            anchors = {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}
            assert anchor in anchors, anchor


@pytest.mark.parametrize(
    ("index", "pattern", "entry"),
    [
        ("README.md", "docs/*.md", "(docs/{0.name})"),
        ("notebooks/README.md", "notebooks/*.ipynb", "({0.name})"),
        ("docs/scenarios.md", "scenarios/*.toml", "`{0.stem}`"),
    ],
    ids=["pages", "notebooks", "examples"],
)
def test_an_index_is_complete(index, pattern, entry):
    text = (ROOT / index).read_text("utf-8")
    paths = list(ROOT.glob(pattern))
    assert paths and not [path.name for path in paths if entry.format(path) not in text]


def test_the_scenario_reference_is_the_schema():
    keys = runpy.run_path(str(ROOT / "docs/keys.py"))
    assert keys["PAGE"].read_text("utf-8") == keys["page"](), "run `python docs/keys.py`"


def test_every_column_and_fate_is_documented():
    result = run({"network.mac": "csma", "fusion.bound": True, "sensors.measures": "position"})
    sections = dict(
        re.findall(
            r"^### `(\w+)\W*`\n(.*?)(?=^##)",
            (ROOT / "docs/results.md").read_text("utf-8"),
            re.M | re.S,
        )
    )
    assert sections.keys() >= {"summary", "truth", "estimates", "packets", "nodes", "links"}
    for name, text in sections.items():
        listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", text, re.M)))
        frame = result.summary() if name == "summary" else getattr(result, name)
        assert set(listed) >= {*frame.columns, *(Fate.__members__ if name == "packets" else ())}


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_figures_and_draws_them_again(path, monkeypatch):
    def figures(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
        return sum("image/png" in output.get("data", ()) for output in outputs)

    monkeypatch.delenv("MPLBACKEND")
    # The tests fill the cores already, so workers would only add their start-up. One notebook keeps
    # them, to show that they start from Jupyter.
    if path.stem != "6_recordings":
        monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    nbclient.execute(notebook, cwd=path.parent, timeout=300)
    assert figures(notebook) == stored > 0


@pytest.mark.parametrize(
    "name", ["netsim", *(f"netsim.{p}" for p in ("filters", "models", "nodes", "network"))]
)
def test_help_shows_every_setting_and_nothing_of_pydantic(name):
    package = importlib.import_module(name)
    for part in (getattr(package, each) for each in package.__all__ if each[0] != "_"):
        text = pydoc.render_doc(part, renderer=pydoc.plaintext)
        assert "model_dump" not in text and "_SupportsArray" not in text, part
        for key, field in getattr(part, "model_fields", {}).items():
            assert key in inspect.signature(part).parameters
            assert not field.description or re.search(rf"\b{key}\b", part.__doc__), (part, key)
