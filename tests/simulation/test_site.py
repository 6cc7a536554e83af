"""Floor plans in a run: signals, links, sensors, targets and filters."""

import math

import numpy as np
import pandas as pd
import pytest
import shapely
from pytest import approx
from support import SIGMAS

import netsim
from netsim import InputError, NetsimWarning, Scenario
from netsim.simulation import Site

L_SHAPE = [[0, 0], [60, 0], [60, 20], [30, 20], [30, 40], [0, 40]]
SHELF = [[5, 8], [25, 8], [25, 10], [5, 10]]
WAREHOUSE = {
    "outline": L_SHAPE,
    "walls": [{"points": [[30, 0], [30, 16]], "loss": 6.9}],
    "obstacles": [{"points": SHELF, "loss": 3}],
}
FREE_SPACE = 20 * math.log10(4 * math.pi * 2.4e9 / 299_792_458)
THREE_WALLS = [
    {"points": [[3, -5], [3, 5]], "material": "light"},
    {"points": [[5, -5], [5, 5]]},
    {"points": [[7, -5], [7, 5]], "material": "Heavy wall"},
]


def warehouse(**changes):
    target, sensors = {"motion": "random_waypoint"}, {"grid": [4, 3], "height": 3}
    scenario = Scenario(duration=60, site=WAREHOUSE, target=target, sensors=sensors)
    return scenario.changed({key.replace("__", "."): value for key, value in changes.items()})


def run(scenario):
    return netsim.run(scenario, progress=False)


def behind_three_walls(**more):
    settings = {
        "duration": 3,
        "site": {"walls": THREE_WALLS},
        "target": {"motion": "stationary", "start": (10, 0)},
        "sensors": {"positions": [[0, 0]], "measures": "rssi"},
        "rssi": {"power": -FREE_SPACE, "exponent": 2, "noise": 0},
        "filters": {"pf": {"kind": "particle", "particles": 50, "rssi": {"noise": 1}}},
    }
    return Scenario(**settings | more)


def test_the_multi_wall_model_gives_the_published_loss():
    assert run(behind_three_walls()).packets["rssi"].tolist() == approx([-73.752] * 3, abs=5e-4)
    open_air = behind_three_walls().changed({"rssi.walls": False})
    assert run(open_air).packets["rssi"][0] == approx(-60.052, abs=5e-4)


def test_walls_weaken_a_link_as_much_as_less_power_does():
    def delivery(power, **site):
        radio = {"power": power, "path_loss": FREE_SPACE, "exponent": 2}
        network = {"sink": (10, 0), "range": 20, "radio": radio}
        scenario = behind_three_walls(duration=200, network=network, **site)
        return run(scenario).summary()["delivery"].iloc[0]

    assert 0.3 < delivery(-27.5) == delivery(-27.5 - 13.7, site=None) < 0.9


def test_links_that_cannot_feel_the_walls_are_named():
    with pytest.warns(NetsimWarning, match="walls do not weaken.*network.radio"):
        run(behind_three_walls(network={"sink": (10, 0), "range": 20}))


@pytest.mark.parametrize("layout", [{"grid": [7, 5]}, {"grid": [1, 1]}, {"random": 40}])
def test_generated_sensors_and_the_sink_stand_inside_and_apart(layout):
    pf = {"pf": {"kind": "particle", "particles": 20}}
    result = run(warehouse(sensors=layout, duration=2, filters=pf))
    nodes, count = result.nodes, np.prod(next(iter(layout.values())))
    floor = shapely.Polygon(L_SHAPE, [SHELF])
    assert len(nodes) == count + 1 and shapely.contains_xy(floor, nodes["x"], nodes["y"]).all()
    assert result.area == ((0, 0), (60, 40))
    if "grid" in layout and count > 1:
        from scipy.spatial.distance import pdist

        assert pdist(nodes[["x", "y"]][:-1]).min() > 3


def test_a_wandering_target_uses_the_door_at_its_own_speed():
    changes = {"target__speed": 3, "fusion__period": 0.1, "sensors__period": 10}
    truth = run(warehouse(duration=300, **changes)).truth
    path = shapely.LineString(truth[["x", "y"]])
    assert shapely.Polygon(L_SHAPE, [SHELF]).contains(path)
    assert not path.intersects(shapely.LineString([[30, 0], [30, 16]]))
    assert truth["x"].min() < 20 and truth["x"].max() > 40
    assert np.hypot(truth["vx"], truth["vy"]).to_numpy() == approx(3)


@pytest.mark.parametrize(
    ("end", "fault"),
    [
        ([40, 5], "passes through a wall"),
        ([20, 12], "passes through an obstacle"),
        ([20, -3], "leaves the site's outline"),
    ],
)
def test_other_motions_say_what_they_cross(end, fault):
    with pytest.warns(NetsimWarning, match=f"the target {fault}\\."):
        run(warehouse(target={"motion": "waypoints", "waypoints": [[20, 5], end]}))


def test_filters_know_the_walls_unless_told_otherwise():
    filters = {"knows": {"kind": "ukf"}, "blind": {"kind": "ukf", "rssi": {"walls": False}}}
    scenario = warehouse(duration=200, filters=filters)
    walled = run(scenario).summary()["rmse"]
    bare = run(scenario.changed({"rssi.walls": False})).summary()["rmse"]
    assert walled["knows"] < 1.25 * bare["knows"] and walled["blind"] > 1.5 * walled["knows"]


def test_particles_keep_to_the_free_floor():
    block = [[2, 2], [18, 2], [18, 18], [2, 18]]
    site = {"outline": [[0, 0], [20, 0], [20, 20], [0, 20]], "obstacles": [{"points": block}]}
    pf = {"kind": "particle", "particles": 500}
    filters = {"kept": pf, "loose": pf | {"inside": False}}
    result = run(warehouse(site=site, filters=filters, sensors__grid=[2, 2], duration=100))
    clouds = result.particles
    within = shapely.contains_xy(shapely.Polygon(block), clouds["x"], clouds["y"])
    shares = clouds.assign(within=within).groupby("filter")["within"].mean()
    assert shares["kept"] < shares["loose"] / 2


def test_narrow_aisles_help_the_adaptive_filter_and_do_not_slow_it():
    def square(x, y, side):
        return [[x, y], [x + side, y], [x + side, y + side], [x, y + side]]

    starts = 1, 6.5, 12
    blocks = [{"points": square(x, y, 4), "loss": 0} for x in starts for y in starts]
    adaptive = {"kind": "adaptive", "particles": 1000}
    scenario = warehouse(
        site={"outline": square(0, 0, 17), "obstacles": blocks},
        filters={"kept": adaptive, "loose": adaptive | {"inside": False}},
        duration=40,
        sensors__grid=[3, 3],
        sensors__period=0.5,
        rssi__shadowing=2,
        target__count=12,
        target__speed=1.5,
    )
    estimates = run(scenario).estimates.query("time > 10")
    tags = estimates.groupby(["filter", "target"])[["error", "speed"]].mean()
    gains = tags["error"]["loose"] - tags["error"]["kept"]
    assert gains.mean() > SIGMAS * gains.sem()
    assert 1.5 < tags["speed"]["kept"].mean() < 2 * 1.5


def test_clear_readings_overrule_a_wrong_plan():
    times = np.repeat(np.arange(0, 20, 0.1), 4)
    corners = pd.DataFrame({"sensor": [*"abcd"], "x": [0, 10, 0, 10], "y": [0, 0, 10, 10]})
    log = pd.DataFrame({"time": times, "sensor": [*"abcd"] * 200})
    log["rssi"] = np.random.default_rng(0).normal(-40 - 25 * np.log10(50**0.5), 1, len(log))
    result = netsim.run(
        {
            "site": {
                "outline": [[0, 0], [10, 0], [10, 10], [0, 10]],
                "obstacles": [{"points": [[3, 3], [7, 3], [7, 7], [3, 7]]}],
            },
            "sensors": {"file": corners},
            "rssi": {"power": -40, "exponent": 2.5, "noise": 1},
            "recording": {"file": log},
            "filters": {"pf": {"kind": "particle"}},
        }
    )
    last = result.particles.query("time == time.max()")
    assert (np.hypot(last["x"] - 5, last["y"] - 5) < 1).mean() > 0.9


def test_the_site_frame_holds_the_plan():
    site = run(warehouse(duration=5)).site
    assert site.groupby("kind").size().to_dict() == {"outline": 7, "obstacle": 5, "wall": 2}
    assert site.query("kind == 'wall'")[["x", "y"]].to_numpy().tolist() == [[30, 0], [30, 16]]


def in_unit(factor, **more):
    return {"outline": (np.array(L_SHAPE) * factor).tolist(), **more}


ROOM = {"points": [[40, 5], [45, 5], [45, 10], [40, 10], [40, 5]]}
LISTED = {"positions": [[1, 1], [59, 1], [1, 39], [29, 19]]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"site": {"outline": [[0, 0], [9, 9], [9, 0], [0, 9]]}}, r"crosses itself at \(4.5, 4.5"),
        ({"site": {"outline": [[0, 0], [1, 1], [9, 9]]}}, "site.outline: has no area"),
        ({"site__walls": [ROOM], "target__start": [42, 7]}, r"start \(42, 7\) is sealed off"),
        ({"target__start": [10, 9]}, "inside an obstacle"),
        ({"target__start": [50, 30]}, "outside the outline"),
        ({"site": in_unit(1000)}, "no building.*site.length_unit"),
        ({"site": in_unit(0.01)}, "no building.*site.length_unit"),
        ({"site": in_unit(100), "sensors": LISTED}, "in cm it would fit the sensors"),
        ({"site": in_unit(100), "area": [60, 40]}, "in cm it would fit the area"),
        ({"area": [30, 40]}, "area: does not hold the plan"),
        ({"sensors": {"positions": [[100, 100], [5900, 100], [100, 3900]]}}, "same unit"),
        ({"site__obstacles": [{"points": L_SHAPE}]}, "obstacles cover the whole floor"),
        ({"site__walls": [ROOM | {"material": "concret"}]}, "did you mean 'concrete'"),
        ({"site__walls": [ROOM | {"material": "wood", "loss": 3}]}, r"walls\[0\].loss: does not"),
        ({"site__walls": [ROOM | {"loss": -3}]}, "greater than or equal to 0"),
        ({"site": {"wall_loss": 3}}, "needs an outline"),
        ({"site": None, "area": [9, 9], "rssi__walls": True}, "a scenario with no site"),
    ],
)
def test_a_faulty_plan_is_refused_by_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        run(warehouse(**changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"site": in_unit(100)}, "6000 × 4000 m. If it is in another unit"),
        ({"site": in_unit(1 / 0.3048), "sensors": LISTED}, "in ft it would fit the sensors"),
        ({"site__walls": [{"points": [[30, 0], [30, 20]]}]}, "can reach only 66% of the free"),
        ({"sensors": {"positions": [*LISTED["positions"], [55, 35]]}}, "outline: s4"),
    ],
)
def test_a_doubtful_plan_gets_a_warning(changes, message):
    with pytest.warns(NetsimWarning, match=message):
        run(
            warehouse(duration=20, filters={"pf": {"kind": "particle", "particles": 20}}, **changes)
        )


def test_a_plan_in_another_unit_gives_the_same_run():
    metres, centimetres = Site(**in_unit(1)), Site(**in_unit(100, length_unit="cm"))
    first, second = (run(warehouse(site=site, duration=10)) for site in (metres, centimetres))
    np.testing.assert_allclose(first.packets["rssi"], second.packets["rssi"])
