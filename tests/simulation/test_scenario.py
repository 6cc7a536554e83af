import re
import runpy
import tomllib

import jsonschema
import pytest
from support import ROOT, scenario

import netsim
from netsim import InputError
from netsim._core._parts import plain
from netsim.simulation.scenario import json_schema

BUNDLED = sorted((ROOT / "scenarios").glob("*.toml"))
MINIMAL = "duration = 2\n[sensors]\npositions = [[0, 0], [9, 0], [0, 9]]\n"


@pytest.fixture(scope="module")
def validator():
    """Checking the schema itself takes far longer than checking a scenario against it."""
    schema = json_schema()
    kind = jsonschema.validators.validator_for(schema)
    kind.check_schema(schema)
    return kind(schema)


@pytest.mark.filterwarnings("error::netsim.NetsimWarning")
@pytest.mark.parametrize("path", BUNDLED, ids=lambda path: path.stem)
def test_bundled_scenarios_run_and_fit_the_schema(path, validator):
    result = netsim.run(path)
    summary = result.summary()
    assert (summary["nees"] < 2 * len(result._scored)).all() and not summary["diverged"].any()
    validator.validate(tomllib.loads(path.read_text("utf-8")))


@pytest.mark.parametrize(
    "path", sorted((ROOT / "scenarios").glob("*.py")), ids=lambda path: path.stem
)
@pytest.mark.usefixtures("brief_studies")
def test_bundled_scripts_run_and_match_their_files(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    built = runpy.run_path(str(path), run_name="__main__")["scenario"]
    assert capsys.readouterr().out or list(tmp_path.iterdir())
    if path.with_suffix(".toml").exists():
        assert built == netsim.load(path.with_suffix(".toml"))


def test_the_schema_takes_the_reference_scenarios_and_refuses_typos(shared, validator):
    for path in shared.glob("scenarios/*.toml"):
        validator.validate(tomllib.loads(path.read_text("utf-8")))
    for wrong in (
        "[network]\nloos = 0.1",
        "[network]\nloss = 20",
        '[filters.a]\nkind = "kf"\nparticles = 5',
    ):
        with pytest.raises(jsonschema.ValidationError):
            validator.validate(tomllib.loads(MINIMAL + wrong))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_as_people_save_them(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes(
        ("# Größe\n" + MINIMAL).replace("\n", "\r\n").encode(encoding)
    )
    assert netsim.load(tmp_path / "a.toml") == netsim.Scenario(**tomllib.loads(MINIMAL))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network.los": 0.1}, r"network\.los: unknown key; did you mean 'loss'"),
        ({"network.los": None}, r"network\.los: unknown key"),
        ({"netwrok.loss": 0.1}, "netwrok: unknown key; did you mean 'network'"),
        ({"filters.ekf.lat": "drop"}, r"filters\.ekf\.lat: unknown key; did you mean 'late'"),
        ({"filters.ekf.kind": "partical"}, "did you mean 'particle'"),
        ({"filters.ekf.target.nois": 1}, r"filters\.ekf\.target.*did you mean 'noise'"),
        ({"network.loss": 20}, r"network\.loss: 20 is not a probability.*write 0\.2"),
        ({"network.loss": True}, "network.loss: true or false"),
        ({"duration": float("inf")}, "duration: should be a finite number"),
        ({"prior.mean.1": float("nan")}, r"prior\.mean\[1\]: should be a finite number"),
        ({"sensors.period": 0}, r"sensors\.period: should be greater"),
        ({"sensors.random": 5}, "exactly one of"),
        ({"sensors": {"file": "nowhere.csv"}}, r"sensors\.file: no such file: nowhere\.csv"),
        ({"duration": None}, "duration: is required"),
        ({"format": 2}, "has format 2"),
        ({"network.loss": 0.8, "network.burst": 2}, "burst: .*at least 4"),
        ({"prior": {"mean": (0, 0), "std": (1, 1)}}, "state has 4"),
        ({"duration.x": 1}, "has no keys"),
        # Numbers whose squares overflow.
        ({"sensors.clock_offset": 1e300}, r"sensors\.clock_offset.*should be less"),
        ({"target.velocity": (1e300, 0)}, r"target\.velocity\[0\]: should be less"),
        ({"target.step": 1e300}, r"target\.step: should be less"),
        ({"target": {"motion": "random_waypoint", "speed": 1e300}}, "speed: should be less"),
        ({"filters.ekf.sensor_noise": 1e300}, "sensor_noise: should be less"),
        ({"filters.ekf": {"kind": "ukf", "alpha": 1e300}}, "alpha: should be less"),
        # Settings that cannot apply.
        ({"network.queue": 5}, r"network\.queue: does not apply to mac = .ideal., only to"),
        ({"network.energy.check_time": 0.001}, r"network\.energy\.check_time: does not apply"),
        ({"network.mac": "csma", "network.delay": 1}, r"network\.delay: does not apply"),
        ({"filters.ekf.particles": 5}, r"filters\.ekf\.particles: does not apply"),
        ({"fusion.lag": 2}, r"fusion\.lag: does not apply"),
        ({"sensors.noise": 2}, r"sensors\.noise: does not apply"),
        ({"sensors.measures": "position", "rssi.noise": 2}, "rssi: does not apply"),
        ({"rssi.shadowing_distance": 2, "rssi.detail": "map"}, r"rssi\.detail: does not apply"),
        ({"target.speed": 2}, r"target\.speed: does not apply"),
        ({"filters.ekf.unheard": True}, "needs sensors.report_unheard"),
        ({"filters.ekf.target.start": (1, 1)}, "never given the start"),
        ({"recording.file": __file__}, "duration: does not apply to a recording"),
    ],
)
def test_bad_settings_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        scenario(changes)


def test_changes_reach_into_parts_defaults_and_lists_and_leave_the_original_alone():
    base = scenario(
        {"fusion.late": "buffer", "fusion.lag": 2}, filters={"v1.0": {"kind": "particle"}}
    )
    before = plain(base)
    changed = base.changed(
        {
            "network.delay.mean": 0.3,
            "filters.v1.0.particles": 7,
            "prior.std.0": 9,
            "fusion.late": "drop",
        }
    )
    assert changed.network.delay.mean == 0.3 and changed.filters["v1.0"].filter.particles == 7
    assert changed.prior.std == (9, 2, 0.3, 0.3) and plain(base) == before
    assert netsim.Scenario(**plain(changed)) == changed


def test_changes_can_complete_a_file_and_paths_start_at_the_file(tmp_path):
    (tmp_path / "s.csv").write_text("sensor,x,y\na,0,0\n")
    (tmp_path / "a.toml").write_text('[sensors]\nfile = "s.csv"\n')
    loaded = netsim.load(tmp_path / "a.toml", {"duration": 5})
    assert loaded.sensors.file.path == (tmp_path / "s.csv").resolve()
    assert loaded.changed({"sensors.file": "s.csv"}) == loaded


@pytest.mark.parametrize(
    ("changes", "unset"),
    [
        ({"sensors.random": 9}, ["sensors.grid"]),
        ({"network.sink_node": "s1"}, ["network.sink"]),
        ({"network.mac": "csma"}, ["network.delay"]),
        ({"target.motion": "random_waypoint"}, ["target.waypoints"]),
        ({"target.motion": "stationary"}, ["target.speed", "target.waypoints"]),
        ({"sensors.measures": "position"}, ["rssi"]),
        ({"network.mac": "tdma", "sensors.random": 9}, ["network.delay", "sensors.grid"]),
        ({"network.loss": 20}, []),
        ({"network.los": 0.1}, []),
    ],
)
def test_a_conflict_names_the_keys_to_unset(changes, unset):
    base = netsim.load(ROOT / "scenarios/warehouse.toml")
    with pytest.raises(InputError) as refusal:
        base.changed(changes)
    assert re.findall(r"--set (\S+)=none", str(refusal.value)) == unset
    assert not unset or base.changed(changes | dict.fromkeys(unset)) != base


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.clock_offset": 1e12}, "sensors.clock_offset: should be less than"),
        ({"sensors.clock_drift": {"s0": 1e12}}, "sensors.clock_drift.s0: should be less than"),
        ({"sensors.clock_offset": "x"}, "sensors.clock_offset: should be a valid number or a"),
        ({"target": {"motion": "random_waypoint", "speed": 1e9}}, "target.speed: 1e+09 m/s"),
    ],
)
def test_a_wrong_value_is_blamed_once_on_the_key_that_was_set(changes, message):
    with pytest.raises(netsim.InputError) as caught:
        scenario(changes)
    assert str(caught.value).startswith(message) and str(caught.value).count("should be") < 2
