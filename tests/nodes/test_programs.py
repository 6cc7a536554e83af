"""What a user's own program can do."""

import inspect
import warnings

import numpy as np
import pytest
from support import assert_share, scenario

import netsim
from netsim import InputError
from netsim.nodes import Program

MACS = ["ideal", "csma", "tdma"]


class Flood(Program):
    size: int = 8

    def run(self, node):
        if node.role != "sink":
            message = yield node.receive()
            node.log(heard_from=message.sender)
        node.broadcast("wake up", size=self.size)


def line(program, changes=None, **network):
    """sink - s0 - s1 - s2 - s3, ten metres apart."""
    if not isinstance(program, Program | dict | str):
        program = type("Own", (Program,), {"run": staticmethod(program)})()
    sensors = {"positions": [(10 * k, 0) for k in range(1, 5)], "period": 1.0}
    network = {"sink": (0, 0), "range": 11} | network
    return scenario(changes, duration=10, sensors=sensors, network=network, program=program)


def test_a_flood_reaches_hop_h_after_h_delays():
    result = netsim.run(line(Flood(), delay=0.25))
    assert result.events.to_dict("list") == {
        "time": [0.25, 0.5, 0.75, 1.0],
        "node": ["s0", "s1", "s2", "s3"],
        "heard_from": ["sink", "s0", "s1", "s2"],
    }
    assert result.messages["sender"].tolist() == ["sink", "s0", "s1", "s2", "s3"]
    assert result.summary()[["transmissions", "bytes"]].iloc[0].tolist() == [5, 40]


@pytest.mark.parametrize("mac", MACS)
def test_messages_go_between_any_nodes_and_cost_by_their_size(mac):
    def echo(size):
        def run(node):
            if node.name == "s3":
                node.send("sink", "ping", size)
            message = yield node.receive()
            node.log(got=message.payload, sender=message.sender)
            if node.role == "sink":
                node.send(message.sender, "pong", size)

        return netsim.run(line(run, mac=mac, energy={}))

    small, large = echo(10), echo(100)
    assert small.events[["node", "got", "sender"]].to_numpy().tolist() == [
        ["sink", "ping", "s3"],
        ["s3", "pong", "sink"],
    ]
    extra = large.nodes["time_transmit"].sum() - small.nodes["time_transmit"].sum()
    assert extra == pytest.approx(8 * 90 * 32e-6)


def test_each_neighbour_hears_a_broadcast_by_itself():
    def run(node):
        while node.name == "s1":
            node.broadcast(node.now)
            yield node.env.timeout(0.005)
        while True:
            node.log(sent=(yield node.receive()).payload)

    result = netsim.run(line(run, loss=0.3))
    heard, sent = result.events.groupby("sent").size(), len(result.messages)
    assert set(result.events["node"]) == {"s0", "s2"}
    assert_share((heard == 2).sum(), sent, 0.49)


def test_no_two_nodes_share_a_payload():
    def run(node):
        if node.name == "s1":
            payload = {"list": [1], "array": np.ones(1)}
            node.broadcast(payload)
        else:
            payload = (yield node.receive()).payload
            node.log(total=sum(payload["list"]) + payload["array"].sum())
        payload["list"].append(10)
        payload["array"] += 10

    assert netsim.run(line(run, delay=0.1)).events["total"].tolist() == [2, 2]


def test_a_receive_that_loses_a_race_costs_no_message():
    def run(node):
        for number in range(30 * (node.name == "s0")):
            yield node.env.timeout(0.1 * (number % 4))
            node.send("s1", number)
        while node.name == "s1":
            message = node.receive()
            if message in (yield message | node.env.timeout(0.1)):
                node.log(number=message.value.payload)
            else:
                yield node.env.timeout(0.15)

    assert netsim.run(line(run)).events["number"].tolist() == list(range(30))


def test_a_node_knows_its_place_and_keeps_its_own_time():
    def run(node):
        if node.name == "s1":
            reading = yield node.sample()
            place = node.role, node.position, node.neighbours, node.parent, node.children, node.hops
            assert place == ("sensor", (20, 0, 0), ("s0", "s2"), "s0", ("s2",), 2)
            node.log(clock=node.now, stamp=reading.time)
            yield node.wait_until(5.5 + 5e-3)
            node.log(clock=node.now)

    clocks = {"sensors.clock_offset": {"s1": 0.5}, "sensors.clock_drift": {"s1": 1000}}
    events = netsim.run(line(run, clocks)).events
    np.testing.assert_allclose(events[["time", "clock"]], [[1, 1.501], [5, 5.505]])
    assert events["stamp"][0] == 1.501


@pytest.mark.parametrize("mac", MACS)
def test_a_failed_nodes_program_stops_and_starts_afresh(mac):
    def tick(node):
        for count in range(100):
            yield node.env.timeout(1.0)
            node.log(count=count)

    def run(node):
        if node.name == "s1":
            yield node.env.process(tick(node))

    faults = {"nodes": [{"node": "s1", "start": 2.5, "end": 7.25}]}
    events = netsim.run(line(run, mac=mac, faults=faults)).events
    assert events[["time", "count"]].to_numpy().tolist() == [[1, 0], [2, 1], [8.25, 0], [9.25, 1]]


def test_a_reboot_between_two_samples_loses_the_half_filled_batch():
    faults = {"nodes": [{"node": "s3", "start": 2.2, "end": 2.4}]}
    packets = netsim.run(line({"batch": 3}, faults=faults)).packets.query("sensor == 's3'")
    assert packets["fate"].tolist() == 2 * ["node_down"] + 6 * ["delivered"] + 2 * ["in_flight"]


def test_forwarding_by_hand_equals_collect_and_a_repeat_counts_once():
    def run(node):
        while node.role == "sink":
            reading = (yield node.receive()).payload
            node.forward(reading)
            node.forward(reading)
        while True:
            node.send("sink", (yield node.sample()))

    own, usual = netsim.run(line(run)), netsim.run(line("collect"))
    assert own.estimates.equals(usual.estimates)


def test_reports_are_scored_against_the_truth():
    def run(node):
        yield node.env.timeout(2.0)
        node.report(node.position[:2], 4 * np.eye(2))

    result = netsim.run(line(run, {"target.noise": 0}))
    sink = result.node_estimates.set_index("node").loc["sink"]
    assert sink["error"] == pytest.approx(np.hypot(8.4, 9.2))
    assert sink["nees"] == pytest.approx(sink["error"] ** 2 / 4)


def test_random_streams_are_each_nodes_own_and_follow_the_seed():
    def run(node):
        node.log(draw=node.rng.random())

    first, again, other = (netsim.run(line(run), seed=seed).events for seed in (1, 1, 2))
    assert first.equals(again) and len({*first["draw"], *other["draw"]}) == 10


def test_what_programs_log_is_stored(tmp_path):
    def run(node):
        node.log(mixed=3 if node.role == "sink" else "word", odd=range(2))
        node.broadcast(None)
        node.report([1, 2], np.eye(2))

    result = netsim.run(line(run))
    result.save(tmp_path)
    stored = netsim.Result.load(tmp_path)
    assert set(stored.events["mixed"]) == {"3", "word"}
    for name in ("events", "messages", "node_estimates"):
        assert getattr(stored, name).equals(getattr(result, name))


def test_a_sweep_sends_a_program_to_its_workers():
    swept = netsim.sweep(line(Flood()), {"program.size": [8, 16]}, runs=1, jobs=2)
    assert swept.runs["bytes"].tolist() == [40, 80]


def test_an_exception_names_the_node_the_time_and_the_line():
    def run(node):
        yield node.env.timeout(1.5)
        node.log(share=1 / (node.name != "s2"))

    place = f"test_programs.py, line {inspect.currentframe().f_lineno - 2}: node.log"
    with pytest.raises(InputError, match=rf"(?s)node s2 at 1.5 s: ZeroDivisionError.*{place}"):
        netsim.run(line(run))


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda node: node.send("snk", 1), "no node is named 'snk'; did you mean 'sink'"),
        (lambda node: node.broadcast(1, size=2.5), "whole number of bytes"),
        (lambda node: node.forward(-60.0), "forward takes a Reading"),
        (lambda node: node.report([1, 2, 3], np.eye(3)), "give x and y, or all 4"),
        (lambda node: node.log(time=3), "fills the column 'time' itself"),
        (lambda node: node.estimate(), "only the sink"),
        (lambda node: node.sample, "yield an event"),
    ],
)
def test_misuse_is_named(act, cause):
    def run(node):
        yield act(node)

    with pytest.raises(InputError, match=f"node s0 at 0 s: .*{cause}"):
        netsim.run(line(run))


def spins(node):
    while True:
        yield node.env.timeout(1e-12)


def shouts(node):
    while True:
        try:
            node.broadcast("!")
        except Exception:
            continue


def echoes(node):
    while True:
        node.broadcast("!")
        node.broadcast("!")
        yield node.receive()


def hangs(node):
    while node.role != "sink":
        pass


@pytest.mark.parametrize(
    ("run", "limit"),
    [(spins, "actions"), (shouts, "actions"), (echoes, "messages"), (hangs, "stall")],
)
def test_an_endless_program_meets_a_limit(run, limit):
    limits = {"limits.stall": 0.05} if run is hangs else {"limits.messages": 12_000}
    with pytest.raises(InputError, match=rf"raise limits.{limit}\n.*test_programs.py, line"):
        netsim.run(line(run, limits))


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e6])
def test_samples_gives_each_reading_once_as_soon_as_it_is_taken(scale):
    def in_rounds(node):
        for end in (3, 3, 4, 9):
            yield node.wait_until(end * scale)
            if node.name == "s0":
                node.log(seqs=[reading.seq for reading in node.samples()])

    changes = {"duration": 10 * scale, "sensors.period": scale, "fusion.period": scale}
    still = {"target": {"motion": "stationary", "start": (5, 5), "step": scale}, "prior": None}
    with warnings.catch_warnings(action="ignore"):  # nothing is forwarded
        events = netsim.run(line(in_rounds, changes | still)).events
    assert events["seqs"].tolist() == [[0, 1, 2], [], [3], [4, 5, 6, 7, 8]]


def test_forwarding_samples_equals_forwarding_each_sample_and_ends_with_a_failure():
    def each_second(node):
        while True:
            yield node.wait_until(int(node.now) + 1)
            for reading in node.samples():
                node.forward(reading)

    faults = {"nodes": [{"node": "s3", "start": 2.5, "end": 6.5}]}
    own, usual = (
        netsim.run(line(program, {"sensors.dropout": 0.3}, faults=faults)).packets
        for program in (each_second, "collect")
    )
    assert {"delivered", "dropout", "node_down"} <= set(usual["fate"])
    assert own["fate"].tolist() == usual["fate"].tolist()


def test_a_broadcast_that_arrives_just_at_the_deadline_of_an_exchange_is_late():
    def rounds(node):
        yield node.wait_until(1)
        first = yield node.exchange(1, "hello", until=1.5)
        second = yield node.exchange(2, "again", until=1.75)
        node.log(first=len(first), second=len(second))

    events = netsim.run(line(rounds, delay=0.5)).events.set_index("node")
    assert events.loc["s1", ["first", "second"]].tolist() == [0, 2]
