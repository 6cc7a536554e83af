"""The geometry of floor plans, against closed forms and against shapely."""

import numpy as np
import pytest
import shapely
from shapely import LineString, Polygon, box

from netsim.models import Barrier, FloorPlan

HALL = box(0, 0, 20, 10)
L_SHAPE = Polygon([(0, 0), (60, 0), (60, 20), (30, 20), (30, 40), (0, 40)])


def wall(*points, loss=5.0):
    return Barrier(LineString(points), loss)


def loss(plan, start, end):
    there, back = plan.wall_loss(np.array([start, end], float), np.array([end, start], float))
    assert there == back
    return there


@pytest.mark.parametrize("offset", [(0, 0), (5e5, 5.4e6)])
def test_the_loss_is_that_of_the_walls_that_shapely_finds_crossed(offset):
    rng = np.random.default_rng(1)
    lines, losses = shapely.linestrings(rng.uniform(0, 20, (40, 2, 2)) + offset), rng.random(40)
    plan = FloorPlan(HALL, list(map(Barrier, lines, losses)))
    rays = rng.uniform(0, 20, (300, 2, 2)) + offset
    crossed = shapely.crosses(shapely.linestrings(rays)[:, None], lines)
    assert crossed.sum() > 1000
    np.testing.assert_allclose(plan.wall_loss(rays[:, 0], rays[:, 1]), crossed @ losses)


def test_a_wall_counts_once_at_a_corner_and_where_it_is_drawn_twice():
    assert loss(FloorPlan(HALL, [wall((5, 0), (5, 5), (5, 10))]), (0, 5), (10, 5)) == 5
    assert loss(FloorPlan(HALL, [wall((5, 0), (5, 5)), wall((5, 10), (5, 5))]), (0, 5), (9, 5)) == 5
    twice = FloorPlan(HALL, [wall((5, 0), (5, 8)), wall((5, 10), (5, 4), loss=7)])
    assert [loss(twice, (0, y), (10, y)) for y in (2, 4, 6, 8, 9)] == [5, 7, 7, 7, 7]


def test_a_radio_on_a_wall_reaches_both_sides():
    plan = FloorPlan(HALL, [wall((0, 0), (10, 3))], outline_loss=9)
    assert loss(plan, (1, 0.3), (5, 8)) == loss(plan, (1, 0.3), (5, 0.1)) == 0
    assert loss(plan, (20, 0), (20, 10)) == loss(plan, (0, 10), (20, 4)) == 0


def test_an_obstacle_counts_once_and_half_from_within():
    plan = FloorPlan(HALL, obstacles=[Barrier(box(5, 2, 8, 8), 3.0)])
    assert [loss(plan, (0, 5), (x, 5)) for x in (4, 6, 9)] == [0, 1.5, 3]


def test_a_signal_across_the_yard_passes_two_outer_walls():
    plan = FloorPlan(L_SHAPE, outline_loss=14.6)
    assert loss(plan, (55, 18), (25, 38)) == 29.2
    assert loss(plan, (55, 2), (2, 30)) == 0


def test_draws_are_uniform_over_the_floor():
    walkways, rng = FloorPlan(L_SHAPE, clearance=1e-3).walkways, np.random.default_rng(2)
    points = walkways.draw(rng, 20_000)
    assert shapely.contains_xy(L_SHAPE, *points.T).all()
    error = points.std(axis=0) / np.sqrt(len(points))
    assert (np.abs(points.mean(axis=0) - L_SHAPE.centroid.coords[0]) < 4 * error).all()


@pytest.mark.parametrize("scale", [0.1, 1, 100])
def test_a_route_finds_the_one_door_and_is_nearly_the_shortest(scale):
    walls = [wall(*scale * np.array(ends)) for ends in ([(10, 0), (10, 8)], [(10, 9), (10, 10)])]
    plan = FloorPlan(box(0, 0, 20 * scale, 10 * scale), walls, clearance=min(0.2, 0.2 * scale))
    start, end = np.array([[2.0, 1.0], [18.0, 1.0]]) * scale
    route = LineString([start, *plan.walkways.route(start, end, 0)])
    assert min(route.distance(each.shape) for each in walls) >= plan.clearance * (1 - 1e-9)
    assert 1 < route.length / (2 * np.hypot(8, 7) * scale) < 1.12


def test_routes_among_random_obstacles_touch_none():
    rng = np.random.default_rng(3)
    corners = rng.uniform(0, 60, (80, 2))
    obstacles = [Barrier(box(x, y, x + 4, y + 1), 0) for x, y in corners]
    walls = [wall(at, at + rng.normal(0, 3, 2)) for at in rng.uniform(0, 60, (80, 2))]
    walkways = FloorPlan(L_SHAPE, walls, obstacles).walkways
    barriers = shapely.union_all([L_SHAPE.boundary, *(each.shape for each in obstacles + walls)])
    for _ in range(30):
        start, end = walkways.draw(rng, 2, 0)
        corners = walkways.route(start, end, 0)
        assert (corners[-1] == end).all()
        assert LineString([start, *corners]).distance(barriers) > 0.19


def test_an_obstacle_with_holes_is_drawn_in_solid_pieces():
    frame = box(1, 1, 19, 9) - box(2, 2, 6, 8) - box(8, 2, 18, 4) - box(8, 5, 18, 8)
    shapes = FloorPlan(HALL, obstacles=[Barrier(frame, 1)]).shapes()
    pieces = [Polygon(points) for kind, points in shapes if kind == "obstacle"]
    assert shapely.union_all(pieces).equals(frame)
