"""The public office walks (Daniş, Naskali, Cemgil and Ersoy, 2022)."""

import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
from support import ROOT, WALK_COLUMNS

import netsim

pytestmark = pytest.mark.filterwarnings("ignore:.*2 impossible")


@pytest.fixture(scope="module")
def office(shared):
    return netsim.calibrate(shared / "data/office/survey.csv", shared / "data/office/sensors.csv")


@pytest.fixture(scope="module")
def walks(shared):
    return sorted(shared.glob("data/office/*.mbd"))


def test_the_pooled_fit_is_the_published_one(office):
    found = office.power, office.exponent, office.summary()["error"]["pooled"]
    assert found == pytest.approx((-61.5, 1.476, 5.93), rel=0.005)


def test_no_textbook_filter_diverges_on_any_walk(shared, walks):
    for walk in walks:
        summary = netsim.run(
            netsim.load(shared / "scenarios/office.toml", {"recording.file": walk})
        ).summary()
        assert not summary["diverged"].any() and summary["mean_error"].max() < 4.5
        assert summary["mean_error"]["pf"] <= 2.7 or "straight_05" not in walk.name


def test_simulating_the_walks_predicts_the_real_error(office, walks):
    pooled = {"power": office.power, "exponent": office.exponent, "noise": 5.93}
    filters = {"ekf": {"kind": "ekf"}, "pf": {"kind": "particle", "particles": 500}}
    filters |= {f"pooled {name}": own | {"rssi": pooled} for name, own in filters.items()}

    def mean_error(walk, seed, simulate):
        scenario = netsim.Scenario(
            target={"motion": "damped_velocity"},
            sensors={"file": office.sensors[["sensor", *"xyz"]]},
            rssi={"calibration": office},
            recording={"file": walk, "columns": WALK_COLUMNS, "simulate": simulate},
            filters=filters,
        )
        return netsim.run(scenario, seed=seed).summary()["mean_error"]

    real = np.mean([mean_error(walk, 0, False) for walk in walks], axis=0)
    simulated = np.mean(
        [mean_error(walk, 10 * k + s, True) for k, walk in enumerate(walks) for s in range(8)],
        axis=0,
    )
    np.testing.assert_allclose(simulated, real, rtol=0.25)


def test_a_clone_of_the_published_data_converts_to_the_same_site(shared, office, tmp_path):
    source, clone = shared / "data/office", tmp_path / "clone"
    for name, folder in (("tetam.dev", "cnf"), ("straight_05_all_sensors.mbd", "trk/straight_05")):
        (clone / folder).mkdir(parents=True)
        shutil.copy(source / name, clone / folder)
    (clone / "hst/set_1").mkdir(parents=True)
    survey = pd.read_csv(source / "survey.csv", dtype={"sensor": str})
    for (sensor, x, y, z), own in survey.groupby(["sensor", *"xyz"]):
        lines = [f"{1.5e9 + k},{sensor},beacon,{rssi}\n" for k, rssi in enumerate(own["rssi"])]
        (clone / f"hst/set_1/{sensor}_{x}_{y}_{z}.mbd").write_text("".join(lines))
    runpy.run_path(str(ROOT / "notebooks/office.py"))["prepare"](tmp_path, clone)
    site = netsim.calibrate(tmp_path / "survey.csv", tmp_path / "sensors.csv")
    pd.testing.assert_frame_equal(site.sensors, office.sensors, atol=0.01)
