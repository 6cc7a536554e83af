"""No file of the user's is replaced, and a colleague's folder reaches nothing outside itself."""

import errno
import json
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
from support import run, scenario

import netsim
from netsim import InputError, Result
from netsim._io import _ownership
from netsim.cli import main

SENSORS = pd.DataFrame({"sensor": list("abcd"), "x": [0, 20, 0, 20], "y": [0, 0, 20, 20]})
BRIEF = {"duration": 3, "sensors": {"file": SENSORS}}


@pytest.fixture(scope="module")
def results():
    return run(seed=1, **BRIEF), run(seed=2, **BRIEF)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def status(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def edit(folder, change):
    settings = tomllib.loads((path := folder / "scenario.toml").read_text())
    change(settings)
    path.write_text(tomli_w.dumps(settings))


def test_an_export_replaces_its_own_files_and_no_others(tmp_path, results):
    (tmp_path / "nodes.csv").write_text("mine")
    with pytest.raises(InputError, match=r"nodes\.csv: exists, and netsim did not write"):
        results[0].to_csv(tmp_path)
    assert contents(tmp_path) == {tmp_path / "nodes.csv": b"mine"}
    (tmp_path / "nodes.csv").unlink()
    for result in results:
        result.to_csv(tmp_path)
        rssi = pd.read_csv(tmp_path / "packets.csv")["rssi"]
        assert rssi.tolist() == pytest.approx(result.packets["rssi"].tolist())
    with (tmp_path / "summary.csv").open("a") as file:
        file.write("my note")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"summary\.csv"):
        results[0].to_csv(tmp_path)
    assert contents(tmp_path) == before


def test_a_full_disk_leaves_an_earlier_export_whole(tmp_path, results, monkeypatch):
    def write(path, data, left=iter(range(3))):  # noqa: B008
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        path.write_bytes(data)

    results[0].to_csv(tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(_ownership, "write_durably", write)
    with pytest.raises(OSError, match=r"Earlier results are intact"):
        results[1].to_csv(tmp_path)
    assert contents(tmp_path) == before


def test_a_failure_after_the_commit_does_not_claim_that_nothing_changed(
    tmp_path, results, monkeypatch
):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    results[0].save(tmp_path)
    monkeypatch.setattr(Path, "replace", fail)
    with pytest.raises(OSError, match=r"The new results have replaced"):
        results[1].save(tmp_path)
    assert Result.load(tmp_path).seed == 2


def test_a_redrawn_figure_an_animation_and_a_schema_stay(tmp_path, results):
    results[0].save(tmp_path, figure=True)
    mine = [tmp_path / name for name in ("figure.png", "run.gif", "netsim.schema.json")]
    for path in mine:
        path.write_text("mine")
    with pytest.raises(InputError, match=r"figure\.png"):
        results[1].save(tmp_path, figure=True)
    results[1].save(tmp_path)
    with pytest.raises(InputError, match=r"run\.gif"):
        results[0].animate(1).save(tmp_path / "run.gif")
    assert status("init", tmp_path / "new.toml") == 2 and not (tmp_path / "new.toml").exists()
    assert {path.read_text() for path in mine} == {"mine"}


def test_a_manifest_cannot_claim_the_users_files(tmp_path, results):
    results[0].save(tmp_path)
    (tmp_path / "thesis.tex").write_text("mine")
    manifest = json.loads((path := tmp_path / "netsim.json").read_text())
    path.write_text(json.dumps(manifest | {"files": [*manifest["files"], "thesis.tex"]}))
    results[1].save(tmp_path)
    assert (tmp_path / "thesis.tex").exists()


@pytest.fixture(scope="module")
def stored(tmp_path_factory, results):
    folder = tmp_path_factory.mktemp("stored")
    results[0].save(folder / "run")
    netsim.sweep(scenario(**BRIEF), {"network.loss": [0]}, runs=1, out=folder / "sweep", jobs=1)
    return folder


@pytest.mark.parametrize(
    ("kind", "name", "command"),
    [
        ("run", ".netsim-committed", "rerun"),
        ("run", ".netsim-committed", "report"),
        ("run", ".netsim-staged", "rerun"),
        ("run", ".netsim.lock", "rerun"),
        ("run", ".netsim-written", "rerun"),
        ("run", "input-*", "rerun"),
        ("run", "input-*", "report"),
        ("run", "packets.parquet", "report"),
        ("run", "report.html", "report"),
        ("run", "csv", "report"),
        ("sweep", "runs.jsonl", "resume"),
        ("sweep", ".netsim-committed", "resume"),
    ],
)
def test_a_link_in_a_folder_is_not_followed(stored, tmp_path, capsys, kind, name, command):
    folder, outside = shutil.copytree(stored / kind, tmp_path / kind), tmp_path / "outside"
    outside.mkdir()
    link = next(folder.glob(name), folder / name)
    (outside / "file").write_bytes(link.read_bytes() if link.exists() else b"")
    link.unlink(missing_ok=True)
    is_folder = name in (".netsim-committed", ".netsim-staged", "csv")
    link.symlink_to(outside if is_folder else outside / "file")
    before = contents(outside)
    arguments = {
        "rerun": ["run", folder, "--out", folder],
        "report": ["report", folder, "--csv"],
        "resume": ["sweep", folder, "--vary", "network.loss=0", "--jobs", 1, "--out", folder],
    }
    assert status(*arguments[command]) == 2 and "symbolic link" in capsys.readouterr().err
    assert contents(outside) == before


@pytest.mark.parametrize("name", ["../private.csv", "{}/private.csv", "~/private.csv"])
def test_a_stored_scenario_reads_only_the_files_beside_it(stored, tmp_path, monkeypatch, name):
    folder = shutil.copytree(stored / "run", tmp_path / "run")
    SENSORS.to_csv(tmp_path / "private.csv", index=False)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("HOME", str(tmp_path))
    edit(folder, lambda settings: settings["sensors"].update(file=name.format(tmp_path)))
    for source in (folder, folder / "scenario.toml", Result.load(folder).scenario):
        with pytest.raises(InputError, match=r"may read only the files beside it"):
            netsim.run(source)
    assert netsim.load(folder, {"sensors.file": "../private.csv"}).sensors.file.stored()


def test_a_stored_seed_stays_text(stored, tmp_path):
    folder = shutil.copytree(stored / "run", tmp_path / "run")
    edit(folder, lambda settings: settings.update(seed="<b>7</b>"))
    (result := Result.load(folder)).report(folder / "report.html")
    for page in (result._repr_html_(), (folder / "report.html").read_text("utf-8")):
        assert "&lt;b&gt;7" in page and "<b>7" not in page


def test_a_frame_that_lacks_a_column_is_named(stored, tmp_path):
    folder = shutil.copytree(stored / "run", tmp_path / "run")
    pd.read_parquet(path := folder / "packets.parquet").drop(columns="fate").to_parquet(path)
    with pytest.raises(InputError, match=r"packets\.parquet has no fate"):
        Result.load(folder)


def test_an_export_keeps_no_frame_of_an_earlier_run(tmp_path, results):
    events = pd.DataFrame({"time": [0.0], "node": "a", "logged": [[1, 2]]})
    replace(results[0], events=events).to_csv(tmp_path)
    assert (tmp_path / "events.csv").exists()
    results[1].to_csv(tmp_path)
    assert not (tmp_path / "events.csv").exists()
