"""Floor plans from GeoJSON and from ROS maps."""

import json
import shutil

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from PIL import Image
from pytest import approx
from support import ROOT

import netsim
from netsim import InputError, NetsimWarning, Scenario
from netsim._core import Limits
from netsim.simulation import Site
from netsim.simulation.site import site_drawing
from netsim.simulation.world import World
from netsim.studies.execution._jobs import Packer, unpack

OUTLINE = shapely.Polygon([(0, 0), (60, 0), (60, 20), (30, 20), (30, 40), (0, 40)])
FEATURES = [
    (shapely.box(5, 8, 25, 10), {"loss": "3 dB"}),
    (OUTLINE, None),
    (shapely.LineString([(30, 0), (30, 16)]), {"Material": "concrete"}),
]
MAP = "image: map.png\nresolution: 5e-1\norigin: [-2, 1, {yaw}]\nfree_thresh: 0.25\nnegate: 0\n"


def geojson(folder, features=FEATURES, move=lambda xy: xy, **members):
    listed = [
        {
            "type": "Feature",
            "geometry": shapely.transform(shape, move).__geo_interface__,
            "properties": properties,
        }
        for shape, properties in features
    ]
    path = folder / "plan.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed, **members}))
    return path


def ros_map(folder, yaw=0.0, text=MAP, convert=Image.fromarray):
    """A room of 20 × 10 m among unknown cells, with a wall up from the middle of its lower side."""
    greys = np.full((30, 50), 205, np.uint8)
    greys[4:26, 4:46], greys[5:25, 5:45], greys[10:25, 24] = 0, 254, 0
    convert(greys).save(folder / "map.png")
    (folder / "map.yaml").write_text(text.format(yaw=yaw))
    return folder / "map.yaml"


def scenario(site, **more):
    usual = {"duration": 5, "target": {"motion": "random_waypoint"}, "sensors": {"grid": (3, 3)}}
    return Scenario(site=site, **usual | more)


def plan_of(site, **more):
    return World(scenario(site, **more)).site


def losses(plan, start, *ends):
    return plan.wall_loss(np.array(start, float), np.array(ends, float)).tolist()


def on_earth(xy):
    """Longitude and latitude by geodesics, which netsim's projection does not use."""
    x, y = xy.T
    start = np.full(len(x), 18.07), np.full(len(x), 59.33)
    return np.c_[
        pyproj.Geod(ellps="WGS84").fwd(*start, np.degrees(np.arctan2(x, y)), np.hypot(x, y))[:2]
    ]


def on_web_map(xy):
    return np.c_[pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(*on_earth(xy).T)]


def crs(name):
    return {"crs": {"type": "name", "properties": {"name": name}}}


@pytest.mark.parametrize(
    "form",
    [
        {},
        crs("urn:ogc:def:crs:OGC:1.3:CRS84"),
        {"move": on_earth},
        {"move": on_web_map, **crs("urn:ogc:def:crs:EPSG::3857")},
        {"move": lambda xy: xy * 3937 / 1200, **crs("EPSG:2263")},
    ],
    ids=["metres", "metres with a default crs", "degrees", "web map", "survey feet"],
)
def test_geojson_gives_the_same_plan_in_any_coordinates(tmp_path, form):
    plan = plan_of(geojson(tmp_path, **form))
    assert plan.outline.hausdorff_distance(OUTLINE) < 0.01
    assert plan.free.area == approx(1760, rel=1e-4)
    assert losses(plan, (20, 5), (40, 5), (20, 15), (2, 2)) == approx([14.6, 3, 0])


def test_sensors_in_degrees_land_on_a_plan_in_degrees(tmp_path):
    places = np.array([[10.0, 5.0], [50.0, 15.0], [20.0, 35.0]])
    sensors = pd.DataFrame(on_earth(places), columns=["longitude", "latitude"]).assign(
        sensor=[*"abc"]
    )
    result = netsim.run(scenario(geojson(tmp_path, move=on_earth), sensors={"file": sensors}))
    np.testing.assert_allclose(result.nodes[["x", "y"]][:3], places, atol=0.01)
    with pytest.raises(InputError, match="is in degrees, but the site is in metres"):
        plan_of(geojson(tmp_path), sensors={"file": sensors})


def test_rooms_share_their_wall_and_doors_open_it(tmp_path):
    features = [
        (shapely.box(0, 0, 10, 10), {"kind": "room", "loss": 4}),
        (shapely.box(10, 0, 20, 10), {"indoor": "room", "loss": 4}),
        (shapely.box(14.9, 0, 15.1, 6), {"type": "Wall", "loss": 7}),
        (shapely.LineString([(10, 7), (10, 8)]), {"kind": "door"}),
    ]
    plan = plan_of(geojson(tmp_path, features))
    assert losses(plan, (5, 3), (12, 3), (18, 3)) == [4, 11]
    assert losses(plan, (5, 7.5), (18, 7.5)) == [0] and len(plan.walkways.parts) == 1


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ((shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), None), "feature 4: crosses itself"),
        ((shapely.box(1, 1, 2, 2), {"loss": "3,5"}), "feature 4: loss must be from 0"),
        ((shapely.box(1, 1, 2, 2), {"material": "cheese"}), "unknown material 'cheese'"),
        ((shapely.box(1, 1, 2, 2), {"kind": "lake"}), "unknown kind 'lake'"),
        ((shapely.LineString([(1, 1), (2, 2)]), {"kind": "outline"}), "is an open line"),
    ],
)
def test_a_faulty_feature_is_named(tmp_path, extra, message):
    with pytest.raises(InputError, match=message):
        plan_of(geojson(tmp_path, [*FEATURES, extra]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"type": "Polygon", "coordinates": [[[0, 0], [9', "is not valid JSON"),
        ("[1, 2]", "is not GeoJSON"),
        ('{"type": "FeatureCollection", "features": []}', "holds no polygon or line"),
        ('{"type": "Polygon", "coordinates": "none"}', "geometry cannot be read"),
        ('{"type": "LineString", "coordinates": [[0, 0], [NaN, 1]]}', "not a number"),
        (
            '{"type": "LineString", "coordinates": [[35, 139], [35.001, 139.001]]}',
            "longitude first",
        ),
    ],
)
def test_a_faulty_file_is_named(tmp_path, text, message):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(InputError, match=message):
        plan_of(tmp_path / "plan.json")


def test_storeys_are_not_merged_and_points_are_not_dropped_silently(tmp_path):
    with pytest.raises(InputError, match="has the levels 0, 1"):
        plan_of(geojson(tmp_path, [(OUTLINE, {"level": 0}), (OUTLINE, {"level": 1})]))
    with pytest.warns(NetsimWarning, match="left out: 4"):
        plan_of(geojson(tmp_path, [*FEATURES, (shapely.Point(1, 1), None)]))


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"convert": lambda greys: Image.fromarray(greys).convert("RGBA")},
        {"convert": lambda greys: Image.fromarray(greys.astype(np.uint16) * 257)},
        {
            "convert": lambda greys: Image.fromarray(np.where(greys == 205, 128, 255 - greys)),
            "text": MAP.replace("negate: 0", "negate: 1"),
        },
        {"text": MAP.replace("map.png", "/home/robot/maps/map.png")},
    ],
    ids=["grey", "colour", "16 bits", "negated", "a path on the robot"],
)
def test_a_ros_map_starts_at_its_lower_left_and_grey_is_unknown(tmp_path, form):
    plan = plan_of(ros_map(tmp_path, **form))
    assert plan.free.bounds == approx((0.5, 3.5, 20.5, 13.5))
    assert plan.free.area == approx(200 - 7.5 * 0.5, abs=0.2)
    assert losses(plan, (5, 5), (15, 5)) == [3.4] and losses(plan, (5, 12), (15, 12)) == [0]


def test_a_ros_map_turns_about_its_origin(tmp_path):
    assert plan_of(ros_map(tmp_path, np.pi / 2)).free.bounds == approx((-14.5, 3.5, -4.5, 23.5))


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (b"P5 6000 6000 255\n", "too large, at 6000 × 6000.*limits.pixels"),
        (b"P5 90000 90000 255\n", "the image is too large"),
        (b"P5 50 50 255\nabc", "the image is damaged"),
        (b"a plan", "is not an image"),
        (b"P2 2 1 255\n0 205\n", "no cell of .* is free"),
    ],
)
def test_a_faulty_image_is_named(tmp_path, image, message):
    path = ros_map(tmp_path)
    (tmp_path / "map.png").write_bytes(image)
    with pytest.raises(InputError, match=message):
        plan_of(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MAP.replace("map.png", "gone.pgm"), "its image is missing"),
        (MAP.replace("resolution", "scale"), "resolution: is required"),
        ("image: [", "is not valid YAML"),
    ],
)
def test_a_faulty_description_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        scenario({"outline": OUTLINE.exterior.coords[:]}).changed(
            {"site.file": ros_map(tmp_path, text=text)}
        )


def test_the_image_travels_with_a_stored_run_and_to_workers(tmp_path):
    (folder := tmp_path / "maps").mkdir()
    first = scenario(ros_map(folder))
    result, parcel = netsim.run(first), Packer(len, [first]).job(0)
    result.save(tmp_path / "run")
    shutil.rmtree(folder)
    stored = netsim.load(tmp_path / "run")
    for again in (stored, netsim.Result.load(tmp_path / "run").scenario, unpack(*parcel)[1]):
        pd.testing.assert_frame_equal(netsim.run(again, seed=0).estimates, result.estimates)
    other = ros_map(tmp_path, convert=lambda greys: Image.fromarray(greys[:, :24]))
    assert World(stored.changed({"site.file": other})).site.free.bounds[2] == approx(10)


def test_the_office_map_covers_the_cells_of_its_image(shared):
    office = shared / "data" / "office"
    plan = plan_of(office / "plan.yaml")
    greys = np.asarray(Image.open(office / "plan.pgm"))[::-1]
    centres = np.indices(greys.T.shape).reshape(2, -1).T * 0.1
    assert (plan.is_free(centres) == (greys.T.ravel() == 254)).all()


def test_the_manuals_plan_is_an_office_on_a_corridor(tmp_path):
    text = (ROOT / "docs" / "buildings.md").read_text("utf-8").split("```json")[1].split("```")[0]
    (tmp_path / "plan.geojson").write_text(text)
    plan = plan_of(tmp_path / "plan.geojson")
    assert plan.free.area == approx(80) and len(plan.walkways.parts) == 1
    assert losses(plan, (2, 2), (2, 6)) == [6.9] and losses(plan, (6, 2), (6, 6)) == [0]
    assert room_names(tmp_path / "plan.geojson") == ["Office", "Corridor"]


def room_names(file, **keys):
    return [
        room.name for room in site_drawing(Site(file=file, **keys), None, Limits()).drawing.rooms
    ]


def imdf(folder, keep_types=True):
    """Two storeys. The ground has two offices on a walkway, with a concrete wall between them."""

    def level(ordinal, depth):
        names = {"name": {"en": f"Storey {ordinal}"}, "short_name": {"en": "S"}}
        return "level", shapely.box(0, 0, 20, depth), {"ordinal": ordinal, **names}

    def on(ordinal, category, name=None):
        return {"level_id": f"id-{ordinal}", "category": category, "name": name and {"en": name}}

    features = [
        level(0, 10),
        level(1, 6),
        ("unit", shapely.box(0, 0, 9.9, 6), on(0, "office", "West")),
        ("unit", shapely.box(9.9, 0, 10.1, 6), on(0, "concrete")),
        ("unit", shapely.box(10.1, 0, 20, 6), on(0, "office", "East")),
        ("unit", shapely.box(0, 6, 10, 10), on(0, "walkway")),
        ("unit", shapely.box(10, 6, 20, 10), on(0, "walkway")),
        ("unit", shapely.box(1, 8.5, 2, 9.5), on(0, "column")),
        ("opening", shapely.LineString([(4, 6), (5, 6)]), on(0, "pedestrian")),
        ("opening", shapely.LineString([(14, 6), (15, 6)]), on(0, "pedestrian.principal")),
        ("unit", shapely.box(0, 0, 20, 6), on(1, "room", "Loft")),
    ]
    if keep_types:
        features += [
            ("footprint", shapely.box(0, 0, 25, 12), {"category": "ground"}),
            ("venue", shapely.box(-50, -50, 50, 50), {"category": "businesscampus"}),
            ("section", shapely.box(3, 7, 9, 9), on(0, "seating")),
            ("amenity", shapely.Point(3, 3), {"category": "atm"}),
        ]
    path = geojson(folder, [feature[1:] for feature in features], on_earth)
    document = json.loads(path.read_text())
    for number, (feature, (kind, *_)) in enumerate(
        zip(document["features"], features, strict=True)
    ):
        feature |= {"id": f"id-{number}"} | ({"feature_type": kind} if keep_types else {})
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("keep_types", [True, False])
def test_imdf_has_storeys_rooms_walkways_and_openings(tmp_path, keep_types):
    file = imdf(tmp_path, keep_types)
    with pytest.raises(InputError, match=r"has the levels 0, 1; .* site\.level"):
        plan_of(file)
    with pytest.raises(InputError, match=r"site\.level: is 2, but .* has the levels 0, 1"):
        plan_of({"file": file, "level": 2})
    ground = plan_of({"file": file, "level": 0})
    assert ground.free.area == approx(200 - 1.2 - 1, rel=1e-3) and len(ground.walkways.parts) == 1
    assert losses(ground, (7, 3), (13, 3), (7, 8)) == approx([14.6, 3.4])
    assert losses(ground, (5, 8), (15, 8)) == [0]
    assert room_names(file, level=0) == ["West", "East", None, None]
    for level in (1, 1.0, "1", "Storey 1", "id-1"):
        assert plan_of({"file": file, "level": level}).free.area == approx(120, rel=1e-3)


def test_openstreetmap_has_open_areas_and_features_on_several_storeys(tmp_path):
    features = [
        (shapely.box(0, 0, 30, 10), {"building": "university", "building:levels": "3"}),
        (shapely.box(40, 0, 50, 10), {"building": "yes"}),
        (shapely.box(0, 0, 10, 10), {"indoor": "room", "level": "-1-1", "ref": "Stairs"}),
        (shapely.box(10, 0, 20, 10), {"tags": {"indoor": "corridor", "level": "0"}}),
        (shapely.box(20, 0, 30, 10), {"indoor": "area", "level": "0;1", "material": "tiles"}),
        (shapely.Point(10, 8), {"door": "no", "level": "-1", "repeat_on": "0;1"}),
        (shapely.LineString([(25, 0), (25, 10)]), {"highway": "footway", "level": "0"}),
        (shapely.box(22, 2, 24, 4), {"amenity": "cafe", "level": "0"}),
        (
            shapely.LineString([(15, 0), (15, 6)]),
            {"indoor": "wall", "material": "brick", "level": 1},
        ),
        (shapely.LineString([(0, 0), (5, 5)]), {"indoor": "room", "level": "2"}),
    ]
    file = geojson(tmp_path, features)
    with pytest.raises(InputError, match="has the levels -1, 0, 1, 2;"):
        plan_of(file)
    ground, first = (plan_of({"file": file, "level": level}) for level in (0, 1))
    assert ground.free.area == 300 and len(ground.walkways.parts) == 1
    assert losses(ground, (12, 3), (28, 3), (5, 3)) == [0, 3.4]
    assert losses(first, (12, 3), (28, 3)) == [6.9]
    assert room_names(file, level=-1) == ["Stairs"]


def test_a_numbered_floor_is_a_storey_and_a_ros_map_has_none(tmp_path):
    file = geojson(tmp_path, [(OUTLINE, {"floor": 0}), (shapely.box(0, 0, 9, 9), {"floor": 1})])
    assert plan_of({"file": file, "level": "1"}).free.area == 81
    with pytest.raises(ValueError, match="level: does not apply to a ROS map"):
        scenario({"file": ros_map(tmp_path), "level": 0})


@pytest.mark.parametrize(
    "name",
    [
        "EPSG:4087",
        "EPSG:3395",
        "EPSG:6933",
        "EPSG:3034",
        "EPSG:3413",
        "EPSG:32634",
        "ESRI:54009",
        "urn:ogc:def:crs,crs:EPSG::3857,crs:EPSG::5773",
        "EPSG:32634+5773",
    ],
)
def test_a_plan_has_its_true_size_in_any_projection(tmp_path, name):
    project = pyproj.Transformer.from_crs(4326, pyproj.CRS(name).to_2d(), always_xy=True).transform
    plan = plan_of(geojson(tmp_path, move=lambda xy: np.c_[project(*on_earth(xy).T)], **crs(name)))
    assert (plan.outline.area, plan.outline.length) == approx((1800, 200), rel=1e-3)


@pytest.mark.parametrize("members", [crs("urn:ogc:def:crs:OGC:1.3:CRS84"), {}])
def test_a_plan_of_a_whole_region_is_in_degrees(tmp_path, members):
    region = [(shapely.box(0, 0, 100e3, 80e3), None)]
    assert plan_of(geojson(tmp_path, region, on_earth, **members)).free.area == approx(
        8e9, rel=1e-3
    )


def test_walls_are_added_to_a_plan_in_degrees_in_either_unit(tmp_path):
    ends = np.array([[10.0, 20.0], [10.0, 30.0]])
    walls = [{"points": ends.tolist()}, {"points": on_earth(ends + np.array([5, 0])).tolist()}]
    plan = plan_of({"file": geojson(tmp_path, move=on_earth), "walls": walls})
    assert losses(plan, (5, 25), (12, 25), (20, 25)) == [3.4, 6.8]
    with pytest.warns(NetsimWarning, match=r"tiny, or far from .*: site\.walls\[1\]"):
        plan_of({"file": geojson(tmp_path), "walls": walls})


def scanned(greys):
    """The wall becomes two faces, with an unknown core between them and a hole in one."""
    greys[10:26, 23:27] = 0
    greys[11:26, 24:26] = 205
    greys[13, 23] = 205
    return Image.fromarray(greys)


@pytest.mark.parametrize("turn", [lambda image: image, lambda image: image.rotate(90, expand=True)])
def test_two_faces_round_an_unknown_core_are_one_wall(tmp_path, turn):
    plan = plan_of(ros_map(tmp_path, convert=lambda greys: turn(scanned(greys))))
    if np.argmax(plan.box[1] - plan.box[0]) == 0:
        assert losses(plan, (5, 5), (15, 5)) == [3.4]
    else:
        assert losses(plan, (8, 8), (8, 20)) == [3.4]


def with_veil(greys, mode):
    """The room's right half is slightly transparent, or of the one grey that is."""
    if mode == "L":
        greys[5:25, 25:45] = 250
        image = Image.fromarray(greys)
        image.info["transparency"] = 250
        return image
    alpha = np.full_like(greys, 255)
    alpha[5:25, 25:45] = 254
    return Image.fromarray(np.dstack([greys, alpha])).convert(mode)


@pytest.mark.parametrize("mode", ["L", "LA", "RGBA"])
def test_any_transparency_is_unknown(tmp_path, mode):
    plan = plan_of(ros_map(tmp_path, convert=lambda greys: with_veil(greys, mode)))
    assert plan.free.bounds == approx((0.5, 3.5, 10.5, 13.5), abs=0.3)  # corners are bevelled


def test_thresholds_include_their_value_and_the_mode_has_any_case(tmp_path):
    text = MAP.replace("free_thresh: 0.25", "free_thresh: 0\noccupied_thresh: 1\nmode: Trinary")
    pure = ros_map(tmp_path, text=text, convert=lambda g: Image.fromarray(g + (g == 254)))
    assert losses(plan_of(pure), (5, 5), (15, 5)) == [3.4]


@pytest.mark.parametrize("yaw", ["nan", "-nan", ".NaN"])
def test_a_yaw_that_is_no_number_is_zero(tmp_path, yaw):
    with pytest.warns(NetsimWarning, match="yaw .* taken to be 0"):
        assert plan_of(ros_map(tmp_path, yaw)).free.bounds == approx((0.5, 3.5, 20.5, 13.5))


def plate_carree_area():
    """Older PROJ undoes EPSG:4087 on a sphere, and newer on the ellipsoid."""
    latitude, _ = pyproj.Transformer.from_crs(4087, 4326).transform(0, 6_679_169)
    return 1200 if latitude == approx(60) else 1190.9


@pytest.mark.filterwarnings("ignore:the target can reach only")
@pytest.mark.parametrize(
    ("name", "level", "area"),
    [
        ("imdf_levels", 0, 1200),
        ("imdf_units", None, 120),
        ("imdf_units_two_levels", "lv-1", 60),
        ("osm_area", None, 1200),
        ("osm_levels_open_room", 1, 200),
        ("plate_carree", None, plate_carree_area()),
        ("compound_crs", None, 1200),
    ],
)
def test_the_shared_plans_have_their_floor(shared, name, level, area):
    file = shared / "files" / "open" / f"{name}.geojson"
    assert plan_of({"file": file, "level": level}).free.area == approx(area, rel=1e-3)
    if level is not None:
        with pytest.raises(InputError, match="has the levels"):
            plan_of(file)


def test_the_shared_ros_maps_are_read(shared):
    folder = shared / "files" / "open"
    assert losses(plan_of(folder / "scanned.yaml"), (5, 6), (15, 6)) == [3.4]
    with pytest.warns(NetsimWarning, match="yaw"):
        assert plan_of(folder / "nan_yaw.yaml").free.bounds == approx((0.5, 0.5, 4.5, 3.5))
