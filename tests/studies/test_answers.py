import numpy as np
import pytest
from scipy import stats
from support import assert_share, linear, scenario

import netsim
from netsim import InputError, NetsimWarning
from netsim._io._figures import png
from netsim.studies.statistics._intervals import metric_interval, tolerance_interval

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


def test_the_rmse_is_pooled_and_paired_differences_match_scipy(study):
    row = study.summary().loc[0]
    assert row["low"] < row["rmse"] < row["high"]
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(errors(study, "kf", 0) ** 2)))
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


def test_an_interval_stays_within_the_runs_and_is_students_without_skew():
    rmses = np.array([2.1, 2.2, 2.2, 2.3, 2.4, 2.4, 2.5, 2.6, 2.8, 7.6])
    mean, low, high = metric_interval("rmse", rmses, 0.95)
    assert 2.1 <= round(low, 12) < mean < round(high, 12) <= 7.6  # roots of squares round
    assert metric_interval("rmse", rmses[-3:], 0.95)[1] > 0
    even = np.arange(20.0)
    expected = stats.ttest_1samp(even, 0).confidence_interval(0.9)
    assert metric_interval("mean_error", even, 0.9)[1:] == pytest.approx(tuple(expected))


@pytest.mark.parametrize("runs", [4, 10, 20])
@pytest.mark.parametrize("squares", [stats.norm(9, 1), stats.lognorm(0.5), stats.expon()])
def test_the_interval_covers_the_true_rmse_of_skewed_runs(squares, runs):
    studies, true = np.sqrt(squares.rvs((2000, runs), random_state=0)), np.sqrt(squares.mean())
    _, low, high = np.transpose([metric_interval("rmse", each, 0.95) for each in studies])
    assert_share(np.sum((low <= true) & (true <= high)), len(studies), 0.95)


def test_the_fewest_sensors_are_sought_and_the_wrong_way_round_warns():
    grids = [[1, 1], [2, 2], [3, 3], [4, 4]]
    study = netsim.sweep(linear(), {"sensors.grid": grids}, runs=6, jobs=1)
    curve = study.summary()["rmse"]
    row = study.tolerance(curve[2] + 1e-6, seek="smallest").iloc[0]
    assert row["low"] <= row["tolerance"] == 9 <= row["high"]
    assert study.tolerance(99, seek="smallest")["tolerance"].item() == -np.inf
    assert len(study.differences({"sensors.grid": [2, 2]})) == 3
    for limit in (curve[2], 99):
        with pytest.warns(NetsimWarning, match='improves as sensors.grid rises.*seek="smallest"'):
            study.tolerance(limit)


def test_a_limit_on_delivery_is_a_floor(study):
    row = study.tolerance(0.55, metric="delivery").iloc[0]
    assert row["low"] < 0.45 < row["high"] < 0.55
    with pytest.warns(NetsimWarning, match='seek="largest"'):
        study.tolerance(0.55, metric="delivery", seek="smallest")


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


@pytest.mark.parametrize("runs", [3, 5, 10])
def test_the_tolerances_interval_covers_the_true_value_from_few_runs(runs):
    """Squared errors of (1 + 4 x) times a factor of mean 1, for the run and for the point."""
    rng, xs, trials = np.random.default_rng(1), np.linspace(0, 1, 3), 400
    covered = 0
    for _ in range(trials):
        squares = (1 + 4 * xs) * rng.gamma(8, 1 / 8, (runs, 1)) * rng.gamma(20, 1 / 20, (runs, 3))
        _, low, high = tolerance_interval(xs, np.sqrt(squares), "rmse", np.sqrt(2.6), 0.95)
        covered += low <= 0.4 <= high
    assert_share(covered, trials, 0.95)


def test_every_answer_keeps_the_point_at_which_a_key_is_unset():
    vary = {"network.loss": [0.2, 0.4], "network.burst": [None, 8]}
    unset = netsim.sweep(linear(), vary, runs=2, jobs=1)
    assert unset.runs.groupby("network.burst", dropna=False).size().tolist() == [4, 4]
    for answer in (unset.summary(), unset.tolerance(99), unset.differences({"network.loss": 0.2})):
        assert answer["network.burst"].isna().mean() == 0.5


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
    base = scenario({"duration": 4, "prior.std": (0.01, 0.01, 0.3, 0.3)})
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
