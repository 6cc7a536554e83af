import pytest
from support import scenario

import netsim


@pytest.mark.parametrize(
    ("screen", "patience", "wanted", "shown"),
    [
        (True, 0, True, True),
        (False, 0, True, False),
        (True, 1e9, True, False),
        (True, 0, False, False),
    ],
)
def test_only_a_long_run_on_a_screen_has_a_bar(
    screen, patience, wanted, shown, monkeypatch, capsys
):
    monkeypatch.setattr("netsim._core._progress._PATIENCE", patience)
    monkeypatch.setattr("rich.console.Console.is_terminal", screen)
    monkeypatch.setenv("TERM", "xterm")
    netsim.run(scenario(), progress=wanted)
    assert ("Simulating" in capsys.readouterr().err) == shown
