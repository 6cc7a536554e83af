from itertools import groupby

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_mean, assert_share, chain, run

from netsim import InputError, NetsimWarning
from netsim.network import Delay, LinkModel, Routing


def settled(result):
    return result.packets[result.packets["fate"] != "in_flight"]


@pytest.mark.parametrize(("hops", "retries"), [(1, 0), (3, 0), (2, 1), (4, 3)])
def test_delivery_over_hops_with_retries(hops, retries):
    packets = chain(hops, 100, loss=0.4, retries=retries).packets
    delivered = packets["fate"] == "delivered"
    assert_share(delivered.sum(), len(packets), (1 - 0.4 ** (retries + 1)) ** hops)
    assert (packets["hops"][delivered] == hops).all()
    assert set(packets["fate"]) == {"delivered", "lost"}


@pytest.mark.parametrize(("loss", "burst"), [(0.2, 5), (0.5, 1.5), (0.3, None)])
def test_bursts_have_their_mean_length_and_keep_the_loss(loss, burst):
    lost = (chain(1, 400, loss=loss, burst=burst).packets["fate"] == "lost").to_numpy()
    assert_mean(
        [len(list(same)) for failed, same in groupby(lost) if failed], burst or 1 / (1 - loss)
    )
    assert_mean(lost.reshape(100, -1).mean(axis=1), loss)


@pytest.mark.parametrize(
    ("delay", "hops", "expected"),
    [
        ({"kind": "exponential", "mean": 0.1}, 3, stats.gamma(3, scale=0.1)),
        ({"kind": "uniform", "low": 0.1, "high": 0.4}, 1, stats.uniform(0.1, 0.3)),
        (
            {"kind": "lognormal", "mean": 0.2, "sigma": 0.5},
            1,
            stats.lognorm(0.5, scale=0.2 * np.exp(-0.125)),
        ),
    ],
)
def test_delays_follow_their_distribution_and_reorder_packets(delay, hops, expected):
    packets = chain(hops, 60, delay=delay).packets.query("sampled_at < 55")
    assert stats.kstest(packets["arrived_at"] - packets["sampled_at"], expected.cdf).pvalue > 1e-3
    assert not packets["arrived_at"].is_monotonic_increasing


def test_every_try_costs_a_delay_and_the_last_packets_are_in_flight():
    result = chain(2, 10, loss=0.5, retries=4, delay=0.25)
    arrived = result.packets.dropna(subset="arrived_at")
    np.testing.assert_allclose(
        arrived["arrived_at"] - arrived["sampled_at"], 0.25 * arrived["transmissions"]
    )
    assert (result.packets.query("sampled_at > 9.5")["fate"] == "in_flight").all()
    assert result.links["transmissions"].sum() == result.packets["transmissions"].sum()


def test_a_packet_lost_at_one_rate_is_lost_at_every_higher_one():
    low, high = (
        chain(3, 10, loss=loss, retries=1).packets["fate"] == "lost" for loss in (0.3, 0.5)
    )
    assert low.any() and high[low].all()


def diamond(**network):
    graph = nx.Graph([("s0", "sink", {"loss": 0.7}), ("s0", "r0", {"delay": 0.2}), ("r0", "sink")])
    settings = {"links": graph, "relays": [(5, 5)], "delay": 0.1} | network
    return run(sensors={"positions": [(0, 0)], "period": 0.01}, network=settings)


def test_a_users_graph_with_settings_on_its_edges_and_both_routing_rules():
    direct = settled(diamond())
    assert_share((direct["fate"] == "delivered").sum(), len(direct), 0.3)
    relayed = settled(diamond(routing="etx"))
    assert (relayed["hops"] == 2).all()
    np.testing.assert_allclose(relayed["arrived_at"] - relayed["sampled_at"], 0.3)


def test_a_users_routing_rule_link_model_and_delay():
    class AvoidDirect(Routing):
        def cost(self, hop):
            return np.inf if hop[:2] == ("s0", "sink") else 1

    class DeadAfterTen(LinkModel):
        def loss(self, hop, time):
            return 1.0 if time > 10 else hop.loss

    class Instant(Delay):
        def sample(self, rng, count):
            return np.zeros(count)

    packets = settled(diamond(routing=AvoidDirect(), link_model=DeadAfterTen(), delay=Instant()))
    assert packets["arrived_at"].max() == pytest.approx(10, abs=0.011)
    assert (packets.query("sampled_at < 9")["hops"] == 2).all()


def test_hops_on_a_large_grid_are_the_manhattan_distance_and_nothing_is_misaddressed():
    result = run(
        duration=1,
        area=(190, 190),
        sensors={"grid": (20, 20), "period": 1},
        network={"sink_node": "s0", "range": 10},
    )
    nodes = result.nodes.set_index("node")
    np.testing.assert_allclose(nodes["hops"], (nodes["x"] + nodes["y"]) / 10)
    assert result.packets["hops"].tolist() == nodes["hops"][result.packets["sensor"]].tolist()


@pytest.mark.parametrize("mac", ["ideal", "csma", "tdma"])
@pytest.mark.parametrize(
    ("network", "fate"), [({"loss": 1}, "lost"), ({"sink": (500, 500), "range": 30}, "no_route")]
)
def test_a_dead_network_ends_with_coasting_filters_and_a_warning(mac, network, fate):
    with pytest.warns(NetsimWarning, match="s0, s1, s2, s3"):
        result = run(network=network | {"mac": mac})
    assert set(settled(result)["fate"]) - {"channel_busy"} == {fate}
    assert (result.estimates["x"] == 8).all() and result.estimates["var_x"].is_monotonic_increasing


@pytest.mark.parametrize("mac", ["ideal", "csma", "tdma"])
def test_an_unreachable_neighbour_does_not_block_other_traffic(mac):
    links = [{"between": (f"s{k}", "sink"), "loss": float(k == 0)} for k in range(4)]
    with pytest.warns(NetsimWarning, match="cut off.*: s0$"):
        result = run(
            {"sensors.schedule": "staggered"}, network={"mac": mac, "links": links, "retries": 5}
        )
    assert set(settled(result).query("sensor != 's0'")["fate"]) == {"delivered"}


def test_a_link_to_an_unknown_node_is_refused():
    with pytest.raises(
        InputError, match=r"network\.links: no node is named 'snik'; did you mean 'sink'"
    ):
        run(network={"links": [{"between": ("s0", "snik")}]})


@pytest.mark.parametrize("retries", [0, 2])
def test_precomputed_journeys_are_those_taken_hop_by_hop(retries, monkeypatch):
    delay = {"kind": "exponential", "mean": 0.3}
    network = {"sink": (1, 1), "range": 8, "loss": 0.3, "retries": retries, "delay": delay}
    changes = {"sensors.grid": (4, 4), "sensors.period": 0.05, "sensors.dropout": 0.1}
    quick = run(changes, network=network)
    monkeypatch.setattr("netsim.network._links.LinkState.is_plain", False)
    slow = run(changes, network=network)
    assert {"delivered", "lost", "in_flight"} <= set(quick.packets["fate"])
    for name in ("packets", "links", "nodes"):
        pd.testing.assert_frame_equal(getattr(quick, name), getattr(slow, name), atol=2e-9, rtol=0)


def triangle(*direct, **network):
    """s0 reaches the sink over these directed links, or in two perfect hops."""
    links = [{"between": ("s0", "r0")}, {"between": ("r0", "sink")}]
    for ends, loss in zip([("s0", "sink"), ("sink", "s0")], direct, strict=False):
        links.append({"between": ends, "directed": True, "loss": loss})
    settings = {"links": links, "relays": [(5, 5)]} | network
    return settled(run(sensors={"positions": [(0, 0)], "period": 0.05}, network=settings))


@pytest.mark.parametrize("mac", ["ideal", "csma", "tdma"])
def test_fewest_hops_takes_a_working_route_before_a_dead_link(mac):
    packets = triangle(1.0, 1.0, mac=mac)
    assert set(packets["fate"]) == {"delivered"} and set(packets["hops"]) == {2}


@pytest.mark.parametrize(("direct", "hops"), [((0.2, 0.3), 1), ((0.2, 0.4), 2), ((0.0,), 2)])
def test_etx_counts_the_way_back(direct, hops):
    """1 / (0.8 · 0.7) is under two transmissions, and 1 / (0.8 · 0.6) is over."""
    assert triangle(*direct, routing="etx")["hops"].max() == hops


@pytest.mark.parametrize("mac", ["csma", "tdma"])
def test_acknowledgements_cross_the_link_back(mac):
    packets = triangle(0.0, 0.5, mac=mac)[:-1]
    assert set(packets["fate"]) == {"delivered"}
    assert_mean(packets["transmissions"], 1 + 0.5 + 0.25 + 0.125)
    assert set(triangle(0.0, mac=mac)["transmissions"][:-1]) == {4}


@pytest.mark.parametrize("mac", ["ideal", "csma", "tdma"])
def test_the_log_has_each_try_and_changes_nothing(mac):
    settings = {"mac": mac, "loss": 0.3, "retries": 1}
    plain, logged = (
        chain(2, 10, 0.05, **settings),
        chain(2, 10, 0.05, log_transmissions=True, **settings),
    )
    pd.testing.assert_frame_equal(plain.packets, logged.packets, atol=2e-9, rtol=0)
    tries = logged.transmissions.groupby(["sender", "receiver"])["received"].agg(["size", "sum"])
    links = plain.links.set_index(["sender", "receiver"]).loc[tries.index]
    assert tries.to_numpy().tolist() == links[["transmissions", "received"]].to_numpy().tolist()
    assert len(tries) == 2 and logged.transmissions["time"].is_monotonic_increasing
    assert plain.transmissions.empty
