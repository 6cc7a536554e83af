"""The error budget by sensor, with planted answers."""

import numpy as np
import pytest
from support import assert_mean, linear

import netsim


def three_sensors(losses, noise):
    links = [{"between": (f"s{k}", "sink"), "loss": loss} for k, loss in enumerate(losses)]
    noises = {f"s{k}": each for k, each in enumerate(noise)}
    return linear({"sensors.grid": (3, 1), "sensors.noise": noises, "network.links": links})


def test_the_precise_sensors_losses_hurt_most_though_another_loses_more():
    base = three_sensors(losses=(0.8, 0.4, 0.0), noise=(5.0, 0.3, 5.0))
    budget = netsim.error_budget(base, 12, by="sensor", jobs=1)
    summary = budget.summary().set_index("sensor")
    assert summary.index[0] == "s1" and summary["low"]["s1"] > summary["high"]["s0"]
    assert summary["added"]["s2"] == summary["lost"]["s2"] == 0
    assert summary["lost"].idxmax() == "s0"
    by_cause = netsim.error_budget(base, 12, jobs=1).runs
    np.testing.assert_allclose(budget.runs.groupby("run")["added"].sum(), by_cause["loss"])
    assert budget.plot().axes[0].get_yticklabels()[0].get_text() == "s1"


@pytest.mark.filterwarnings("ignore::netsim.NetsimWarning")
def test_a_lost_sensor_adds_the_variance_that_the_kalman_filter_predicts():
    base = three_sensors(losses=(1.0, 0.0, 0.0), noise=(1.0, 3.0, 3.0))
    variances = [
        netsim.run(each).estimates.eval("var_x + var_y").mean()
        for each in (base, three_sensors((0.0, 0.0, 0.0), (1.0, 3.0, 3.0)))
    ]
    runs = netsim.error_budget(base, 60, by="sensor", jobs=1).runs
    assert_mean(runs.query("sensor == 's0'")["added"], variances[0] - variances[1])


def test_an_unknown_split_is_refused():
    with pytest.raises(netsim.InputError, match="by: unknown value 'sensors'; did you mean"):
        netsim.error_budget(linear(), by="sensors")
