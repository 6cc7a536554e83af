import numpy as np
import pytest
from support import assert_mean, linear, run, scenario

import netsim

WALKERS = {"target": {"motion": "random_waypoint"}, "prior": None}


def test_more_tags_leave_the_first_as_it_was():
    changes = {"sensors.schedule": "staggered", "sensors.dropout": 0.2, "rssi.shadowing": 2.0}
    one, three = (run(changes | {"target.count": count}, **WALKERS) for count in (1, 3))
    for name in ("truth", "packets", "estimates"):
        frame = getattr(three, name)
        first = frame[frame["target"] == "t0"].drop(columns="target").reset_index(drop=True)
        assert first.equals(getattr(one, name)), name
    assert three.truth.groupby("target")["x"].first().nunique() == 3


def test_each_tag_has_an_honest_track_of_its_own():
    lossy = {"target.count": 150, "network.loss": 0.3, "network.delay": 0.7, "fusion.bound": True}
    result = netsim.run(linear(lossy))
    assert_mean(result.estimates.groupby("target")["nees"].mean(), 2)
    assert len(result.summary()) == 1 and len(result.summary(by="target")) == 150


def test_tags_share_the_network():
    def delivery(count):
        changes = {"target.count": count, "network.mac": "csma", "sensors.period": 0.1}
        return run(changes | {"duration": 3}).summary()["delivery"].item()

    assert delivery(1) > 0.9 > 0.6 > delivery(20)


def test_a_batch_gathers_the_readings_of_all_tags():
    result = run({"target.count": 5, "sensors.batch": 5}, **WALKERS)
    packets = result.packets
    assert (packets["arrived_at"] == packets["sampled_at"]).all()
    assert result.summary()["transmissions"].item() == len(packets) / 5


def test_tags_spread_along_a_fixed_route():
    route = {"motion": "waypoints", "waypoints": [(2, 2), (18, 2), (18, 18), (2, 18)], "loop": True}
    truth = run(target=route | {"count": 4}, prior=None).truth.query("time == 1")
    np.testing.assert_allclose(truth[["x", "y"]], [(3, 2), (18, 3), (17, 18), (2, 17)])


@pytest.mark.parametrize("program", ["aggregate", "consensus", "select"])
def test_every_program_follows_each_tag(program):
    changes = {"target.count": 3, "program": program, "sensors.grid": (3, 3), "rssi.noise": 1.0}
    estimates = netsim.run(scenario(changes, **WALKERS)).estimates.query("time > 5")
    assert (estimates.groupby("target")["error"].mean() < 1.5).sum() == 3
