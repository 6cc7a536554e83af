import numpy as np
import pytest
from scipy import stats
from support import linear, scenario

import netsim
from netsim import InputError, NetsimWarning
from netsim._io._figures import png
from netsim.studies._statistics import tolerance_interval

LOSSES = [0, 0.3, 0.6]


@pytest.fixture(scope="module")
def study():
    base = linear({"filters.wrong": {"kind": "kf", "sensor_noise": 8}, "fusion.bound": True})
    return netsim.sweep(base, {"network.loss": LOSSES, "network.delay": [0, 1.5]}, runs=12, jobs=1)


def errors(study, name, loss, delay=0):
    runs = study.runs
    return runs["rmse"][
        (runs["filter"] == name) & (runs["network.loss"] == loss) & (runs["network.delay"] == delay)
    ].to_numpy()


def test_a_row_is_the_run_that_its_seed_gives(study):
    row = study.runs.query("filter == 'kf'").iloc[-1]
    alone = netsim.run(
        linear({"network.loss": 0.6, "network.delay": 1.5}), seed=int(row["run_seed"])
    )
    assert alone.summary()["rmse"].item() == row["rmse"]
    assert (study.runs.groupby("run")["run_seed"].nunique() == 1).all() and len(
        study.runs
    ) == 6 * 12 * 2


def test_intervals_and_paired_differences_match_scipy(study):
    squares = errors(study, "kf", 0) ** 2
    expected = np.sqrt([squares.mean(), *stats.ttest_1samp(squares, 0).confidence_interval(0.9)])
    np.testing.assert_allclose(
        study.summary(confidence=0.9).loc[0, ["rmse", "low", "high"]].astype(float), expected
    )
    paired = stats.ttest_rel(
        errors(study, "wrong", 0), errors(study, "kf", 0)
    ).confidence_interval()
    assert study.differences("kf").loc[0, ["low", "high"]].tolist() == pytest.approx(list(paired))
    paired = stats.ttest_rel(
        errors(study, "wrong", 0.6, 1.5), errors(study, "wrong", 0, 1.5)
    ).confidence_interval()
    assert study.differences({"network.loss": 0}).iloc[-1][
        ["low", "high"]
    ].tolist() == pytest.approx(list(paired))


def test_the_tolerance_is_where_the_curve_crosses_the_limit(study):
    curve = [np.sqrt(np.mean(errors(study, "kf", loss) ** 2)) for loss in LOSSES]
    row = study.tolerance(curve[1] + 1e-9).iloc[0]
    assert row["low"] < row["tolerance"] == pytest.approx(0.3) and row["high"] > 0.3
    assert (
        study.tolerance(100)["tolerance"].eq(np.inf).all()
        and study.tolerance(0)["tolerance"].eq(-np.inf).all()
    )


def test_the_tolerances_interval_covers_the_true_value():
    rng, xs = np.random.default_rng(0), np.linspace(0, 1, 6)
    tables = (1 + xs + rng.normal(0, 0.3, (40, 1)) for _ in range(40))
    intervals = [tolerance_interval(xs, table, "mean_error", 1.5, 0.8)[1:] for table in tables]
    assert stats.binomtest(sum(low < 0.5 < high for low, high in intervals), 40, 0.8).pvalue > 0.01


def test_two_keys_give_heat_maps_or_lines_with_the_bound(study):
    maps, lines = study.plot(), study.plot(x="network.loss")
    assert maps.axes[0].images[0].get_array()[0, 0] == study.summary()["rmse"][0]
    assert [text.get_text() for text in lines.legends[0].get_texts()][:3] == [
        "kf",
        "wrong",
        "Cramér-Rao bound",
    ]


def test_points_that_vary_together_and_values_that_are_not_numbers():
    points = [
        {"network.burst": None, "fusion.late": "drop"},
        {"network.burst": 4, "fusion.late": "replay"},
    ]
    together = netsim.sweep(linear({"network.loss": 0.2}), points, runs=2, jobs=1)
    assert together.summary()["fusion.late"].tolist() == ["drop", "replay"]
    assert len(together.differences({"network.burst": None})) == 1 and png(together.plot())


def test_diverged_runs_are_counted_included_and_marked():
    base = scenario({"duration": 4, "prior.std": (0.01,) * 4})
    study = netsim.sweep(base, {"prior.mean.0": [8, 60]}, runs=3, jobs=1)
    assert study.summary()[["runs", "diverged"]].values.tolist() == [[3, 0], [3, 3]]
    assert "includes diverged runs" in [
        text.get_text() for text in study.plot().legends[0].get_texts()
    ]


def test_a_run_that_raises_is_recorded_while_the_rest_go_on():
    with pytest.warns(NetsimWarning, match="2 of 4 runs failed"):
        study = netsim.sweep(linear(), {"fusion.period": [1, 99]}, runs=2, jobs=1)
    assert study.failures["fusion.period"].tolist() == [99, 99]
    assert study.failures["run_seed"].tolist() == study.runs["run_seed"].tolist()
    assert study.failures["error"].str.contains("longer than the run").all()
    assert study.summary()["failed"].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"network.loss": [0, 20]}, "at network.loss = 20: .*probability"),
        ({"network.loss": 0.2}, "needs a list"),
        ({"network.loss": []}, "no values"),
        ({"network.loss": [0, 0.0]}, "same point twice"),
        ([{"seed": 1}, {"duration": 2}], "same keys"),
        ({"fusion.period": [99]}, "every run failed"),
    ],
)
def test_bad_sweeps_are_refused(vary, message):
    with pytest.raises(InputError, match=message):
        netsim.sweep(linear(), vary, runs=1)


def test_the_budget_runs_from_a_perfect_network_to_the_real_one_and_adds_up():
    faults = {
        "sensors.dropout": 0.3,
        "network.loss": 0.4,
        "network.delay": {"kind": "exponential", "mean": 1},
    }
    budget = netsim.error_budget(linear(faults), runs=20, jobs=1)
    for column, base in (("total", linear(faults)), ("perfect", linear())):
        np.testing.assert_allclose(
            budget.runs[column], netsim.sweep(base, {}, runs=20, jobs=1).runs["rmse"] ** 2
        )
    np.testing.assert_allclose(
        budget.runs[["perfect", "dropouts", "loss", "delay"]].sum(axis=1), budget.runs["total"]
    )
    assert (
        budget.summary()["share"].sum() == pytest.approx(1) and (budget.summary()["mse"] > 0).all()
    )
    assert png(budget.plot())


@pytest.mark.parametrize(
    ("changes", "causes"),
    [
        ({"network.loss": 0.5}, ["loss"]),
        ({"sensors.latency": 2}, ["delay"]),
        ({"network.mac": "csma", "network.loss": 0.7}, ["loss", "delay"]),
    ],
)
def test_the_budget_blames_only_what_is_there(changes, causes):
    summary = netsim.error_budget(linear(changes), runs=2, jobs=1).summary()
    assert summary["part"][summary["mse"] != 0].tolist() == ["perfect", *causes]
