import numpy as np
import pytest

from netsim.recordings import Origin, read_log, read_sensors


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
