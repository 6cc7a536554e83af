import gzip
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_mean, assert_share, run, scenario

from netsim import InputError, NetsimWarning, sweep
from netsim._core import Limits, collected_warnings
from netsim.network import Trace, _k7

HEAD = '{"node_count": 2}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n'
ROWS = """\
2020-01-01T00:00:00.0,1,0,11,-70,0.9,100
2020-01-01T00:00:01.0,1,2,11,-70,0.1,100
2020-01-01T00:00:00.0,1,0,12,-70,0.5,100
2020-01-01T00:01:40.0,1,2,11,-70,0.1,100
2020-01-01T00:03:20.0,0,1,11,-70,1.0,100
2020-01-01T00:03:20.0,2,0,11,-70,1.0,100
"""


def traced(tmp_path, content, mac="ideal", duration=200, **trace):
    path = tmp_path / "trace.k7"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return run(
        duration=duration,
        sensors={"grid": (3, 1), "period": 0.1, "schedule": "staggered"},
        network={"mac": mac, "retries": 0, "sink_node": "s0", "trace": {"file": path, **trace}},
        fusion={"period": duration, "horizon": 0},
    ).packets.query("sensor == 's1'")


@pytest.mark.parametrize("mac", ["ideal", "csma"])
@pytest.mark.parametrize(("channel", "early", "late"), [(None, 0.7, 0.25), (11, 0.9, 0.0)])
def test_delivery_follows_the_rounds_and_a_missing_row_is_nothing(
    tmp_path, mac, channel, early, late
):
    packets = traced(tmp_path, HEAD + ROWS, mac, channel=channel)
    for span, chance in (("sampled_at < 99.9", early), ("100 < sampled_at < 199.9", late)):
        assert_share(
            (packets.query(span)["fate"] == "delivered").sum(), len(packets.query(span)), chance
        )


@pytest.mark.parametrize(
    "change",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("T00", " 00").replace(",100\n", ",100.0\n"),
        lambda text: text.replace(".0,1,", "Z,1,").replace("-70", ""),
        lambda text: text.replace(",11,", ",[11],").replace("\n", "\r\n"),
        lambda text: text.replace("tx_count", "tx_count,id").replace(",100\n", ",100,7\n"),
    ],
)
def test_published_spellings_read_alike(tmp_path, change):
    assert traced(tmp_path, change(HEAD + ROWS), duration=20).equals(
        traced(tmp_path, HEAD + ROWS, duration=20)
    )


def test_blank_channels_and_addresses_as_names(tmp_path):
    (tmp_path / "a.k7").write_text(
        HEAD + "2020-01-01 00:00:00,05-43-32-FF-03-D9,05-43-32-FF-03-DA,,,1.0,\n"
    )
    sensors = pd.DataFrame({"sensor": ["054332ff03d9", "054332ff03da"], "x": [0, 5], "y": 0})
    network = {"sink_node": "054332ff03da", "trace": {"file": tmp_path / "a.k7"}}
    assert set(run(sensors={"file": sensors}, network=network).packets["fate"]) == {"delivered"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ROWS, "line 1 of a k7 trace must be a JSON object"),
        (HEAD, "needs a header"),
        (HEAD + ROWS.replace("0.5", "50"), "line 5: pdr is not between 0 and 1"),
        (HEAD + ROWS.replace("2020-01-01T00:01", "soon"), "line 6: datetime"),
        (HEAD + ROWS.replace(",0,", ",9,"), "sink_node: must name a node of the trace"),
        (gzip.compress((HEAD + ROWS).encode())[:-9], "gzip data is damaged"),
    ],
)
def test_a_bad_trace_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        traced(tmp_path, content)


def test_a_run_past_the_end_of_the_trace_says_so(tmp_path):
    with pytest.warns(NetsimWarning, match="ends 10 s into the run"):
        traced(tmp_path, HEAD + ROWS, duration=20, start=190)


@pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
def test_each_grenoble_link_delivers_as_measured(shared):
    """In the first hours channel 11 has one round, so a link's rate is one row of the file."""
    path = shared / "data/links/grenoble.k7.gz"
    rows = pd.read_csv(path, skiprows=1).query("channel == 11 and datetime < '2018-01-11T18'")
    result = run(
        duration=3600,
        sensors={"random": 50, "period": 3},
        network={"sink_node": "s0", "trace": {"file": path, "channel": 11}},
        fusion={"period": 3600, "horizon": 0},
    )
    measured = rows.set_index(["s" + rows["src"].astype(str), "s" + rows["dst"].astype(str)])["pdr"]
    links = result.links.set_index(["sender", "receiver"])
    assert len(result.nodes) == 50 and len(links) == 49
    tests = [
        stats.binomtest(row.received, row.transmissions, measured[row.Index])
        for row in links.astype({"received": int}).itertuples()
    ]
    assert min(test.pvalue for test in tests) > 0.01 / len(tests)
    assert np.ptp(links["delivery"]) > 0.3


def links_of(tmp_path, rows, **settings):
    """Rows are (seconds, src, dst, channel, pdr). Returns the kind found, and the links."""
    start = pd.Timestamp("2020-01-01")
    lines = [
        f"{start + pd.Timedelta(seconds=t)},{a},{b},{c},-70,{p},100\n" for t, a, b, c, p in rows
    ]
    (path := tmp_path / "trace.k7").write_text(HEAD + "".join(lines))
    with collected_warnings() as said:
        trace = Trace(file=path, **settings)._resolved(Limits())
    assert bool(said) == (trace.measured_by == "reports" and "measured_by" not in settings)
    return trace.measured_by, trace.links(0, Limits())


@pytest.mark.parametrize("channels", [[""], [11], [11, 12, 13, 14]])
@pytest.mark.parametrize("period", [10, 50, 900])
@pytest.mark.parametrize("schedule", ["regular", "poisson"])
def test_in_health_reports_a_links_last_value_holds(tmp_path, channels, period, schedule):
    rng, rows = np.random.default_rng(0), []
    for receiver in range(3):
        gaps = rng.exponential(1, 30) if schedule == "poisson" else np.ones(30)
        times = (period * (receiver / 3 + gaps.cumsum())).round()
        rows += [(time, 9, receiver, rng.choice(channels), 0.98) for time in times]
    kind, links = links_of(tmp_path, rows)
    assert kind == "reports"
    assert [link.mean_loss(0, 30 * period) for link in links.values()] == pytest.approx([0.02] * 3)


def test_a_key_overrides_the_kind_that_was_found(tmp_path):
    rows = [(300 * k, 3, k % 3, "", 0.9) for k in range(13)]
    _, links = links_of(tmp_path, rows, measured_by="survey")
    assert links["3", "0"].mean_loss(0, 3600) == pytest.approx(0.7)


def survey(rounds=6, channels=(11, 12)):
    """Three nodes that all hear each other, and test each channel every 100 s."""
    return [
        (100 * k + 3 * a + 10 * (c - 11), a, b, c, 1.0)
        for k in range(rounds)
        for c in channels
        for a, b in permutations(range(3), 2)
    ]


@pytest.mark.parametrize("unheard", [0, 2, 5])
def test_a_round_that_nobody_heard_delivers_nothing(tmp_path, unheard):
    rows = [row for row in survey() if (row[0] // 100, row[1], row[3]) != (unheard, 1, 11)]
    kind, links = links_of(tmp_path, rows)
    assert kind == "survey" and list(links["2", "0"].deliveries) == [1]
    losses = [links["1", "0"].loss_at(100 * k + 50) for k in range(6)]
    assert losses == [0.5 * (k == unheard) for k in range(6)]


def test_a_blank_channel_speaks_for_one_link_and_starts_no_round(tmp_path):
    _, links = links_of(tmp_path, [*survey(), (150, 1, 0, "", 0.4)])
    assert [links["1", "0"].loss_at(time) for time in (149, 151, 250)] == [0, 0.6, 0]
    assert links["1", "2"].loss_at(151) == 0


def test_rows_without_a_sender_are_left_out_with_a_warning(tmp_path):
    with pytest.warns(NetsimWarning, match="blank src or dst.*1, the first on line 9"):
        traced(tmp_path, HEAD + ROWS + "2020-01-01T00:03:20.0,,,11,-70,0.7,100\n", duration=20)


def test_the_reference_traces(shared):
    def delivery(name, sender):
        with collected_warnings():
            links = Trace(file=shared / f"files/{name}.k7").links(0, Limits())
        return 1 - links[sender, "0"].mean_loss(0, 3300)

    assert delivery("reports", "3") == pytest.approx(0.98)
    assert delivery("deaf_channel", "1") == 0.5
    result = run(
        duration=100,
        sensors={"grid": (2, 1), "period": 0.1},
        network={"mac": "csma", "sink_node": "0", "trace": {"file": shared / "files/one_way.k7"}},
    )
    tries = result.packets.query("sensor == 's1'")["transmissions"][:-1]
    assert_mean(tries, sum(0.99**k for k in range(4)))
    assert result.scenario["network"]["trace"]["measured_by"] == "survey"


@pytest.mark.parametrize(("sensors", "names"), [(3, ["1", "2", "10"]), (2, ["1", "10", "2"])])
def test_a_trace_supplies_its_names_and_its_sink(tmp_path, sensors, names):
    links_of(tmp_path, [(0, a, b, 11, 1.0) for a, b in permutations((10, 2, 1), 2)])
    network = {"sink_node": "2", "trace": {"file": tmp_path / "trace.k7"}}
    result = run(sensors={"grid": (sensors, 1)}, network=network)
    assert result.nodes["node"].tolist() == names
    assert set(result.packets["fate"]) == {"delivered"}


def test_a_sweep_parses_a_trace_once_however_many_variants_it_has(tmp_path, monkeypatch):
    links_of(tmp_path, survey(channels=range(11, 17)))
    (path := tmp_path / "trace.k7").write_text(path.read_text().replace("-70", "-71"))
    parsed, parse = [], _k7.table_from_text
    monkeypatch.setattr(_k7, "table_from_text", lambda *args: parsed.append(1) or parse(*args))
    base = scenario(sensors={"grid": (3, 1)}, network={"sink_node": "0", "trace": {"file": path}})
    study = sweep(base, {"network.trace.channel": range(11, 17)}, runs=2, jobs=1)
    assert len(study.runs) == 12 and len(parsed) == 1


def test_an_unreadable_rssi_is_not_dropped_silently(tmp_path):
    with pytest.warns(NetsimWarning, match="line 3: mean_rssi is no level"):
        traced(tmp_path, HEAD + ROWS.replace("-70", "70-", 1), duration=20)
