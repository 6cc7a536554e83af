import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import InputError, NetsimWarning
from netsim.recordings import LogFormat, Origin, read_log, read_sensors, read_survey, with_degrees


def test_degrees_become_the_metres_of_the_ellipsoid():
    # On WGS 84, a degree at 45° is 111,132 m of latitude and 78,847 m of longitude.
    x, y = Origin(45, 7).to_metres([45.001, 45], [7, 7.001])
    assert np.c_[x, y] == pytest.approx(np.array([[0, 111.132], [78.847, 0]]), abs=1e-3)
    assert np.c_[Origin(45, 7).to_degrees(x, y)] == pytest.approx(np.c_[[45.001, 45], [7, 7.001]])


def test_a_log_shares_the_origin_of_its_sensors_across_the_date_line(tmp_path):
    sensors, log = tmp_path / "sensors.csv", tmp_path / "log.csv"
    sensors.write_text("node,lat,lng\nb,0,-179.999\na,0,179.999\n")
    log.write_text("time,node,rssi,latitude,longitude\n0,a,-60,0,180\n")
    assert read_sensors(sensors)["x"].tolist() == pytest.approx([222.64, 0], abs=0.01)
    assert read_log(log, sensors)["x"].tolist() == pytest.approx([111.32], abs=0.01)


def geojson(*places):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Point", "coordinates": xy},
        }
        for name, xy in zip("ab", places, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("name,GPS Lat,GPS Long\na,-45.001,-7\nb,-45,-6.999", {}),
        ("name;lat;lon\na;45°0′3,6″S;7°W\nb;45° S;6°59.94'W", {}),
        ("name,x,y\na,-7,-45.001\nb,-6.999,-45", {"length_unit": "deg"}),
        ("name,x,y\na,-45.001,-7\nb,-45,-6.999", {"columns": {"latitude": "x", "longitude": "y"}}),
        (geojson([-7, -45.001], [-6.999, -45]), {}),
        (geojson([0, 0], [78.847, 111.132]), {"length_unit": "m"}),
        ("name,Easting (ft),Northing (ft)\na,0,0\nb,258.684,364.606", {}),
    ],
)
def test_ways_to_write_a_place(saved, content, options):
    listed = read_sensors(saved(content), **options)
    assert listed[["x", "y"]].to_numpy() == pytest.approx(
        np.array([[0, 0], [78.847, 111.132]]), abs=0.01
    )


def test_a_position_with_no_fix_is_unknown_and_lengths_are_no_degrees(saved):
    log = read_log(saved("time,node,rssi,lat,lon\n0,a,-60,0,0\n1,a,-60,45,7\n2,a,-60,45.001,7"))
    assert log["y"].tolist() == pytest.approx([np.nan, 0, 111.13], abs=0.01, nan_ok=True)
    survey = saved("WAP1,WAP2,LONGITUDE,LATITUDE\n-60,-70,-7541.2,4864921.9")
    with pytest.raises(InputError, match=r"no place on Earth.*--length-unit m"):
        read_log(survey)
    assert read_log(survey, length_unit="m")["x"][0] == -7541.2


def site(scale=1.0, size=20.0, power=-59.0, exponent=2.0):
    """A survey and its sensors, measured to the centimetre, with lengths times `scale`."""
    rng = np.random.default_rng(0)
    sensors = pd.DataFrame({"sensor": [*"abcd"], "x": [0, size, 0, size], "y": [0, 0, size, size]})
    places = pd.DataFrame(rng.uniform(0, size, (30, 2)).round(2), columns=["x", "y"])
    survey = places.merge(sensors, how="cross", suffixes=("", "_own"))
    distances = np.hypot(survey["x"] - survey.pop("x_own"), survey["y"] - survey.pop("y_own"))
    survey["rssi"] = power - 10 * exponent * np.log10(distances) + rng.normal(0, 2, len(survey))
    return [frame.assign(x=frame["x"] * scale, y=frame["y"] * scale) for frame in (survey, sensors)]


def doubt(frames, **options):
    survey = read_survey(*frames, LogFormat(**options), None)
    both = survey.readings.merge(survey.sensors, on="sensor")
    fall = -10 * np.log10(np.hypot(both["x_x"] - both["x_y"], both["y_x"] - both["y_y"]))
    exponent, power = np.polyfit(fall, both["rssi"], 1)
    return survey.unit_doubt(power, exponent)


@pytest.mark.parametrize(("unit", "scale"), [("cm", 100), ("mm", 1000), ("ft", 1 / 0.3048)])
@pytest.mark.parametrize(("size", "power"), [(6, -59), (20, -59), (40, -45)])
def test_lengths_in_another_unit_are_noticed(unit, scale, size, power):
    assert f"--length-unit {unit} " in doubt(site(scale, size, power))
    assert doubt(site(scale, size, power), length_unit=unit) is None


@pytest.mark.parametrize(("size", "power", "exponent"), [(5, -60, 2), (60, -40, 2), (3000, -10, 3)])
def test_metres_raise_no_doubt(size, power, exponent):
    assert doubt(site(1, size, power, exponent)) is None


def test_unlabelled_degrees_are_refused():
    frames = [frame.assign(x=frame["x"] + 7, y=frame["y"] + 45) for frame in site(1e-5)]
    with pytest.raises(InputError, match=r"look like degrees.*--length-unit deg"):
        doubt(frames)
    with pytest.warns(NetsimWarning, match="look like degrees"):
        read_sensors(frames[1])


def test_frames_read_apart_keep_their_places_and_a_track_exports_as_geojson(saved):
    origin = Origin(45, 7)
    survey, sensors = (with_degrees(frame, origin).drop(columns=["x", "y"]) for frame in site())
    read = read_survey(read_log(survey), read_sensors(sensors), LogFormat(), None)
    assert read.readings["x"].to_numpy() == pytest.approx(site()[0]["x"].to_numpy(), abs=1e-3)
    walk = survey.assign(time=np.arange(len(survey)) // 4).head(20)
    settings = {
        "rssi": {"power": -59, "exponent": 2, "noise": 2},
        "filters": {"ekf": {"kind": "ekf"}},
    }
    result = netsim.run(settings | {"sensors": {"file": sensors}, "recording": {"file": walk}})
    result.to_geojson("track.geojson")
    features = json.loads(Path("track.geojson").read_text())["features"]
    lines = {f["properties"]["kind"]: f["geometry"]["coordinates"] for f in features}
    assert lines["estimate"] == pytest.approx(
        result.estimates[["longitude", "latitude"]].to_numpy(), abs=1e-8
    )
    assert lines["truth"][-1] == pytest.approx(
        walk[["longitude", "latitude"]].iloc[-1].tolist(), abs=1e-8
    )
    result.save("out")
    assert Path("out/estimates.geojson").read_text() == Path("track.geojson").read_text()
