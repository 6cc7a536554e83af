import gzip

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_share, run

from netsim import InputError, NetsimWarning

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
