"""How columns and their values are written in tables and on axes."""

import math

import numpy as np

from .._core import printable

_LABELS = {
    "rmse": "RMSE (m)",
    "mean_error": "mean error (m)",
    "p95_error": "95th pct (m)",
    "nees": "NEES",
    "mse": "MSE (m²)",
    "shadowing_distance": "shadowing distance (m)",
}
_UNITS = {
    "m": "x y z bound range height",
    "s": "time latency age lifetime uptime duration period horizon lag detection downtime "
    "time_transmit time_receive time_listen time_idle",
    "J": "battery energy energy_transmit energy_receive energy_listen energy_idle",
    "dB": "shadowing offsets rssi.noise",
    "dBm": "power sensitivity",
    "bytes": "payload",
}
_UNIT_OF = {name: unit for unit, names in _UNITS.items() for name in names.split()}


def labelled(column: str) -> str:
    """A result's column or a scenario's key, with its unit where that is known."""
    if column in _LABELS:
        return _LABELS[column]
    unit = _UNIT_OF.get(column) or _UNIT_OF.get(column.rpartition(".")[2])
    if column.startswith(("network.delay", "sensors.latency")) and not column.endswith(
        ("kind", "sigma")
    ):
        unit = "s"
    return f"{column} ({unit})" if unit else column


def cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return printable(str(value))
    if math.isnan(value):
        return "-"
    size = abs(float(value))
    if 1000 <= size < 1e12:
        return f"{value:,.0f}"
    return f"{value:.4g}" if size >= 1 else f"{value:.3g}"
