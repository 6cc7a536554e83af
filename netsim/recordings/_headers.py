"""What a column's name says it holds, and in which unit."""

import re
import unicodedata
from typing import NamedTuple

ROLES = ("time", "date", "sensor", "beacon", "rssi", "x", "y", "z", "latitude", "longitude")
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
DECIBELS = {"dbm": 1.0, "db": 1.0}

_SPELLINGS = {
    "s": "sec secs second seconds sekunden",
    "ms": "msec millis millisecond milliseconds",
    "us": "μs usec micros microsecond microseconds",
    "ns": "nsec nanos nanosecond nanoseconds",
    "min": "minutes",
    "h": "hours",
    "m": "metre metres meter meters",
    "ft": "feet",
}
_UNITS = {unit: unit for unit in (*SECONDS, *METRES, *DECIBELS)} | {
    word: unit for unit, words in _SPELLINGS.items() for word in words.split()
}
# Within a role, an earlier word is the better evidence.
_WORDS = {
    "time": "timestamp datetime time ts t epoch unixtime unix elapsed sampled received "
    "zeitstempel zeit uhrzeit temps heure tiempo hora",
    "date": "date datum day fecha",
    "sensor": "sensor receiver anchor gateway gw scanner reader node station ap rx dongle "
    "listener empfanger capteur receptor",
    "beacon": "beacon tag transmitter tx target sender emitter",
    "rssi": "rssi rss signal strength dbm power level pegel signalstarke",
    "name": "mac address addr bssid device id name label",  # of a sensor, or of the beacon
    "x": "x easting",
    "y": "y northing",
    "z": "z height",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
}
_ROLE_OF = {
    word: (role, rank) for role, words in _WORDS.items() for rank, word in enumerate(words.split())
}
_FILLER_WORDS = (
    "pos position coord coordinate loc location true truth ground gt real actual ref reference "
    "value val raw measured mean avg utc iso local at of stamp no nr number ble wifi"
)
_FILLERS = frozenset(_FILLER_WORDS.split())
_VOCABULARY = _ROLE_OF.keys() | _FILLERS | _UNITS.keys()
_NAMED = {"sensor", "beacon", "name"}


class Heading(NamedTuple):
    role: str | None
    rank: int = 0
    unit: str | None = None


def _words(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text.replace("dBm", " dbm").replace("dB", " db"))
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", "".join(letters).lower())


def unit_in(text: str) -> str | None:
    """The unit that a whole cell names, as in a row of units."""
    words = _words(text)
    return _UNITS.get(words[0]) if len(words) == 1 else None


def understand(text: str) -> Heading:
    bare, *bracketed = re.split(r"[(\[]", text)
    words = [word for part in _words(bare) for word in _unglued(part) if word not in _FILLERS]
    units = [_UNITS[word] for word in [*words, *_words(" ".join(bracketed))] if word in _UNITS]
    unit = units[-1] if units else None
    words = [word for word in words if word not in _UNITS]
    if not words:
        spelt_out = unit in SECONDS and len(bare.strip()) > 1
        return Heading("rssi" if unit in DECIBELS else "time" if spelt_out else None, 50, unit)
    if any(word not in _ROLE_OF for word in words):
        return Heading(None)
    ranks: dict[str, int] = {}
    for role, rank in map(_ROLE_OF.__getitem__, words):
        ranks[role] = min(rank, ranks.get(role, rank))
    if "power" in words and "beacon" in ranks:
        return Heading(None)  # transmit power
    if "sensor" in ranks and ranks.keys() & set("xyz"):
        return Heading("sensor " + min(ranks.keys() & set("xyz")), 0, unit)
    if "rssi" in ranks and "received" in words:
        ranks.pop("time")
    order = (
        "time",
        "date",
        "rssi",
        "x",
        "y",
        "z",
        "latitude",
        "longitude",
        "sensor",
        "beacon",
        "name",
    )
    role = next(role for role in order if role in ranks)
    return Heading(role, ranks[role] + (20 if role not in _NAMED and len(ranks) > 1 else 0), unit)


def _unglued(word: str) -> list[str]:
    """`sensorid` is two words, and so is `posx`."""
    if word not in _VOCABULARY and len(word) < 30:
        for cut in range(1, len(word)):
            if word[:cut] in _VOCABULARY and word[cut:] in _VOCABULARY and len(word) > 3:
                return [word[:cut], word[cut:]]
    return [word]


def sensor_in(text: str) -> str:
    """The sensor that a column of a wide table is named for."""
    text = re.sub(r"\s*[(\[]\s*dbm?\s*[)\]]$|[_ ]dbm$", "", text.strip(), flags=re.IGNORECASE)
    return re.sub(r"^rssi?[\W_]+|^rssi|[\W_]+rssi?$", "", text, flags=re.IGNORECASE).strip("()[]")
