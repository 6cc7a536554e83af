import numpy as np
import pytest
from support import run


def test_the_summary_restates_the_frames():
    result = run({"network.loss": 0.3, "sensors.dropout": 0.2, "network.delay": 0.25})
    own, truth, fates = result.estimates, result.truth, result.fates()
    offsets = (own[["x", "y"]] - truth[["x", "y"]]).to_numpy()
    errors = np.linalg.norm(offsets, axis=1)
    P = own[["var_x", "cov_xy", "cov_xy", "var_y"]].to_numpy().reshape(-1, 2, 2)
    expected = {
        "rmse": np.sqrt(np.mean(errors**2)),
        "mean_error": errors.mean(),
        "p95_error": np.quantile(errors, 0.95),
        "nees": np.einsum("ki,kij,kj->k", offsets, np.linalg.inv(P), offsets).mean(),
        "delivery": fates["delivered"] / (fates.sum() - fates["dropout"]),
        "latency": 0.25,
    }
    assert result.summary().loc["ekf", list(expected)].to_dict() == pytest.approx(expected)


def test_the_age_of_information_of_a_periodic_source():
    result = run({"duration": 1000, "sensors.period": 2, "network.delay": 0.3, "fusion.period": 1})
    assert result.estimates["age"][2:6].tolist() == [1, 2, 1, 2]
    np.testing.assert_allclose(result.age_of_information(), [[0.3 + 2 / 2, 2.3]] * 4, rtol=1e-3)


def test_a_filter_that_ends_far_away_has_diverged():
    prior = {"mean": (40, 40, 0, 0), "std": (0.01,) * 4}
    assert run(prior=prior).summary()["diverged"].item() and not run().summary()["diverged"].item()
