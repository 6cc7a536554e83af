import numpy as np
import pytest
from scipy import stats
from support import ROOT, assert_share, chain, run

import netsim
from netsim.network._radio import bit_error_rate

NS3_RADIO = {"path_loss": 46.6777, "exponent": 3, "noise_floor": -106.99, "cca_threshold": -96.58}


def star(senders, radius, duration, period=0.1, **network):
    angles = 2 * np.pi * np.arange(senders) / senders
    return run(
        duration=duration,
        sensors={
            "positions": radius * np.c_[np.cos(angles), np.sin(angles)],
            "period": period,
            "schedule": "poisson",
        },
        network={"mac": "csma", "sink": (0, 0), "range": 50, "queue": 1000, "radio": NS3_RADIO}
        | network,
        fusion={"period": duration, "horizon": 0},
    )


@pytest.mark.parametrize(
    ("snr", "published"), [(2, 5.13e-7), (-1, 0.00114), (-4, 0.0391), (-7, 0.175)]
)
def test_bit_error_rate(snr, published):
    assert bit_error_rate(10 ** (snr / 10)) == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize(
    ("senders", "radius", "delivery", "delay", "transmissions"),
    [
        (1, 5, 1, 2.71e-3, 1.0),
        (5, 5, 0.99996, 3.03e-3, 1.020),
        (10, 5, 0.9994, 3.65e-3, 1.060),
        (20, 5, 0.9880, 5.54e-3, 1.159),
        (40, 5, 0.8094, 12.63e-3, 1.396),
        (12, 40, 0.9990, 3.92e-3, 1.074),
    ],
)
def test_csma_agrees_with_ns3(senders, radius, delivery, delay, transmissions):
    result = star(senders, radius, duration=40)
    summary, packets = result.summary().iloc[0], result.packets
    assert summary["delivery"] == pytest.approx(delivery, abs=0.02)
    assert summary["latency"] == pytest.approx(delay, rel=0.1)
    assert packets["transmissions"].mean() == pytest.approx(transmissions, abs=0.04)
    assert (packets["arrived_at"] - packets["sampled_at"]).min() == pytest.approx(1.504e-3)


def test_senders_that_cannot_hear_each_other_collide_more():
    radio = NS3_RADIO | {"noise_floor": -96, "cca_threshold": -90}
    near, hidden = (star(2, radius, 20, 0.02, radio=radio).packets for radius in (5, 38))
    assert hidden["transmissions"].mean() - 1 > 3 * (near["transmissions"].mean() - 1)


@pytest.mark.parametrize("mac", ["ideal", "csma"])
@pytest.mark.parametrize("payload", [10, 80])
def test_frame_errors_follow_snr_and_length(mac, payload):
    radio = {"path_loss": 71, "exponent": 3, "noise_floor": -100}  # −1 dB at 10 m
    packets = chain(1, 60, 0.02, mac=mac, radio=radio, payload=payload, retries=0).packets[:-1]
    assert_share(
        (packets["fate"] == "delivered").sum(), len(packets), (1 - 0.00114) ** (8 * (17 + payload))
    )


def test_link_shadowing_is_normal_across_links():
    """A link is usable down to some level, so shadowing decides what share of equal links are."""
    radio = {"path_loss": 66, "shadowing": 4}  # 4 dB at 10 m; 10% of frames fail at −0.38 dB
    with pytest.warns(netsim.NetsimWarning, match="no route"):
        result = run(
            duration=1,
            sensors={"positions": [(10, 0)] * 400, "period": 1},
            network={"sink": (0, 0), "radio": radio, "routing": _OnlyToTheSink()},
        )
    assert_share((result.nodes["hops"] == 1).sum(), 400, stats.norm.cdf(4.38 / 4))


class _OnlyToTheSink(netsim.network.Routing):
    def cost(self, hop):
        return 1 if hop.receiver == "sink" else np.inf


def test_duplicates_are_delivered_once():
    result = star(30, 5, 10)
    delivered = (result.packets["fate"] == "delivered").sum()
    assert result.links["received"].sum() > delivered
    last = result.estimates.iloc[-1]
    assert last["used"] + last["too_old"] == delivered


def test_an_overloaded_channel_fills_queues_and_fails_assessments():
    assert {"queue_full", "channel_busy", "lost"} <= set(
        star(10, 5, 1, 0.003, queue=4).packets["fate"]
    )


def test_tdma_never_collides_even_over_several_hops():
    result = run(
        area=(40, 40),
        sensors={"grid": (4, 4), "period": 0.25},
        network={"mac": "tdma", "sink": (1, 1), "range": 14},
    )
    packets = result.packets.query("sampled_at < 19.5")
    assert set(packets["fate"]) == {"delivered"} and packets["hops"].max() >= 5
    assert (packets["transmissions"] == packets["hops"]).all()


def test_the_contention_scenario_has_its_least_error_at_a_middling_rate():
    periods = {"sensors.period": [0.01, 0.07, 1]}
    study = netsim.sweep(
        netsim.load(ROOT / "scenarios/contention.toml", {"duration": 8}), periods, 4, jobs=1
    )
    errors = study.runs.pivot(index="run", columns="sensors.period", values="rmse")
    assert (errors.idxmin(axis=1) == 0.07).all()
