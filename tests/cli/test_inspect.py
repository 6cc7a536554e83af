import re

import pytest

from netsim.cli import main

LOG = (
    "Elapsed (ms),Tag,Receiver,RSSI,SNR,X (cm),Y (cm)\n0,cart,A,-60,3,100,200\n"
    "500,dog,B,-70,4,150,200\n1500,cart,A,127,5,200,200\n2000,cart,A,-62,5,250,200\n"
)


@pytest.fixture
def inspect(capsys, tmp_path):
    def inspect(content, *flags, status=0):
        (tmp_path / "file").write_text(content)
        with pytest.raises(SystemExit) as stop:
            main(["inspect", str(tmp_path / "file"), *flags])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return re.sub(r" +", " ", printed.out + printed.err)

    return inspect


def test_a_log(inspect):
    shown = inspect(LOG)
    for part in (
        "Elapsed (ms) time ms",
        "X (cm) x cm",
        "SNR unused",
        "3 readings from 2 sensors",
        "Span: 2 s",
        "x 1.00 to 2.50 m",
        "A 2 -62 -61 -60",
        "dog 1",
        "Left out: 1 marked as not heard",
    ):
        assert part in shown


def test_flags_reach_the_reader(inspect):
    shown = inspect(LOG, "--beacon", "dog", "--columns", "x=-,y=-")
    assert "1 reading from 1 sensor" in shown and "Positions: none" in shown


def test_a_sensor_list_and_a_truth_are_recognised(inspect):
    assert "Origin: latitude 45.0000000" in inspect("node,lat,lon\na,45,7\nb,45.001,7")
    assert "true positions" in inspect("time,x,y\n0,1,1\n1,2,2")
    assert "listed twice" in inspect("node,x,y\na,0,0\na,1,1", status=2)


def test_a_refusal_comes_with_the_columns_that_were_found(inspect):
    shown = inspect("0,A,11,-60\n1,B,11,-70", status=2)
    assert "4 -60, -70" in shown and "--columns time,sensor,-,rssi" in shown
