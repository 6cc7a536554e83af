import numpy as np
import pytest
from support import ROOT, assert_mean, chain, run

import netsim

FRAME, ACK = 37 * 32e-6, 11 * 32e-6


def test_energy_of_a_lone_sender_from_the_standards_timings():
    with pytest.warns(netsim.NetsimWarning, match="duty_cycle = 0.25 is free.*wake_interval"):
        result = chain(1, 10.05, period=0.1, mac="csma", energy={"duty_cycle": 0.25})
    sender, sink = (row for _, row in result.nodes.iterrows())
    sending, receiving = 100 * FRAME, 100 * (128e-6 + 192e-6 + ACK)
    spare = 10.05 - sending - receiving
    joules = sending * 0.05742 + (receiving + spare / 4) * 0.062 + spare * 3 / 4 * 0.0014
    assert sender["energy"] == pytest.approx(joules)
    assert (sink["time_transmit"], sink["time_receive"]) == pytest.approx((100 * ACK, 100 * FRAME))
    assert result.summary()["lifetime"].item() == pytest.approx(18_720 / (joules / 10.05))


@pytest.mark.parametrize("mac", ["ideal", "csma", "tdma"])
def test_a_battery_runs_out(mac):
    result = chain(1, 20, period=0.1, mac=mac, energy={"battery": 0.5, "transmit": 0.062})
    lifetime, packets = result.summary()["lifetime"].item(), result.packets
    assert lifetime == pytest.approx(0.5 / 0.062, abs=2e-3)
    assert set(packets["fate"][packets["sampled_at"] > lifetime]) == {"node_down"}
    assert result.nodes["energy"][0] == pytest.approx(0.5, abs=2e-4)


@pytest.mark.parametrize("mac", ["ideal", "csma", "tdma"])
def test_routes_repair_after_the_detection_delay(mac):
    changes = {"network.loss": 0, "network.delay": None, "network.mac": mac, "network.retries": 3}
    packets = netsim.run(netsim.load(ROOT / "scenarios/relay_failure.toml", changes)).packets
    assert set(packets.query("40 < sampled_at < 54.7")["fate"]) == {"node_down"}
    before, after = (
        packets.query(f"{span} and sensor == 's1'")
        for span in ("sampled_at < 39.7", "55 < sampled_at < 89")
    )
    assert set(before["fate"]) == set(after["fate"]) == {"delivered"}
    assert (set(before["hops"]), set(after["hops"])) == ({2}, {3})


def test_a_link_outage_loses_packets_until_it_is_detected_and_ends_later_for_the_routes():
    faults = {"links": [{"between": ("sink", "s0"), "start": 2, "end": 5}], "detection": 1}
    fates = chain(1, 8, period=0.5, faults=faults).packets["fate"].tolist()
    assert fates == ["delivered"] * 3 + ["lost"] * 2 + ["no_route"] * 6 + ["delivered"] * 5


def test_random_failures_keep_nodes_up_for_their_share_of_the_time():
    faults = {"uptime": 3, "downtime": 1}
    result = run(
        duration=200,
        sensors={"grid": (5, 5), "period": 5},
        network={"faults": faults},
        fusion={"period": 200},
    )
    assert_mean(result.nodes.query("role == 'sensor'")["uptime"] / 200, 0.75)
    assert result.nodes["uptime"].iloc[-1] == 200


def test_clocks_change_the_stamps_that_the_filter_sees_and_not_the_true_times():
    skewed = run({"sensors.clock_offset": {"s1": -3.0}, "sensors.clock_drift": {"s1": 1000}})
    packets, exact = skewed.packets.query("sensor == 's1'"), run()
    np.testing.assert_allclose(packets["stamped_at"], 1.001 * packets["sampled_at"] - 3)
    assert skewed.packets[["sampled_at", "rssi"]].equals(exact.packets[["sampled_at", "rssi"]])
    assert not np.allclose(skewed.estimates["x"], exact.estimates["x"])


def test_batching_sends_fewer_and_longer_packets():
    result = run({"sensors.batch": 3, "network.energy": {}})
    own = result.packets.query("sensor == 's0'")
    assert own["arrived_at"].head(6).tolist() == [1.5] * 3 + [3.0] * 3
    assert own["fate"].tolist() == ["delivered"] * 39 + ["in_flight"]
    assert result.nodes["time_transmit"][0] == pytest.approx(13 * (37 + 8) * 32e-6)


def test_send_on_change_sends_what_differs_from_the_last_reading_sent():
    own, last = run({"sensors.send_on_change": 4}).packets.query("sensor == 's2'"), np.inf
    for rssi, fate in zip(own["rssi"], own["fate"], strict=True):
        assert fate == ("delivered" if abs(rssi - last) >= 4 else "suppressed")
        last = rssi if fate == "delivered" else last
    assert own["fate"].nunique() == 2


@pytest.mark.filterwarnings("ignore:no sensor sent anything")
def test_a_node_that_fails_at_once_has_no_projected_lifetime():
    result = chain(1, 3, period=1, mac="csma", faults={"uptime": 1e-300})
    assert set(result.packets["fate"]) == {"node_down"} and result.nodes["lifetime"].isna().all()
