"""The test rounds of a testbed survey, and how to tell a survey from a network's health reports."""

import numpy as np
import pandas as pd

from ._k7 import ANY_CHANNEL

_LONGEST_ROUND = 60.0  # seconds over which the rows of one sender's test burst may be stamped
_TEST = ["src", "channel"]


def in_rounds(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that name a channel, with `round`: when their sender began that test of it."""
    rows = rows[rows["channel"] != ANY_CHANNEL]
    under_way: dict[tuple[str, int], tuple[float, dict[str, float]]] = {}
    starts = []
    columns = (rows[name].tolist() for name in ("time", "src", "dst", "channel"))
    for time, sender, receiver, channel in zip(*columns, strict=True):
        start, heard = under_way.get((sender, channel), (-np.inf, {}))
        if time - start >= _LONGEST_ROUND or heard.get(receiver, time) < time:
            start, heard = under_way[sender, channel] = time, {}
        heard[receiver] = time
        starts.append(start)
    return rows.assign(round=np.array(starts, float))


def sign_of_reports(rows: pd.DataFrame) -> str | None:
    """What shows that these rows are no survey, if anything does.

    In a survey a sender's links are measured together, in a short burst on one channel.
    """
    if (rows["channel"] == ANY_CHANNEL).mean() > 0.5:
        return "most rows name no channel"
    rows = in_rounds(rows)
    rounds = rows.groupby([*_TEST, "round"]).agg(heard=("dst", "nunique"), end=("time", "max"))
    rounds = rounds.reset_index()
    if rounds["heard"].max() == 1 and rows.groupby("src")["dst"].nunique().max() > 1:
        return "no two links of a sender are measured together"
    gaps = -rounds.groupby(_TEST)["round"].diff(-1)
    spread = ((rounds["end"] - rounds["round"]) / gaps)[rounds["heard"] > 1].dropna()
    if len(spread) and spread.median() > 0.2:
        return "each link of a sender is measured at times of its own"
    numbered = rows.assign(number=rows.groupby(_TEST)["round"].rank(method="dense"))
    links = numbered.groupby([*_TEST, "dst"])
    steady = (numbered["pdr"] >= 0.5) & (links["pdr"].shift() >= 0.5)
    skipped = links["number"].diff()[steady] > 1
    if skipped.sum() >= 5 and skipped.mean() > 0.25:
        return "good links often have no row when their sender's other links do"
    return None


def unheard_rounds(rows: pd.DataFrame) -> dict[tuple[str, int], list[float]]:
    """For each sender and channel of `in_rounds`, when each stretch of unheard rounds began.

    Such a round leaves no row. It shows as a gap in the sender's usual rhythm, during which
    others tested the channel.
    """
    rounds = rows.drop_duplicates([*_TEST, "round"])
    gaps = rounds.groupby(_TEST)["round"].diff().dropna()
    if len(gaps) < 3:
        return {}
    period, unheard = float(gaps.quantile(0.5, interpolation="lower")), {}
    for channel, tests in rounds.groupby("channel"):
        everyones = np.sort(tests["round"].to_numpy())
        for sender, own in tests.groupby("src"):
            edges = np.r_[everyones[0] - period, own["round"], everyones[-1] + period]
            due, latest = edges[:-1] + period, edges[1:] - period
            others = everyones.searchsorted([due - period / 2, latest + period / 2])
            # Senders take turns, so the ends of the trace need a whole period to spare.
            spare = np.r_[0.0, np.full(len(own) - 1, period / 2), 0.0]
            unheard[sender, channel] = due[
                (latest + spare >= due) & (others[1] > others[0])
            ].tolist()
    return unheard
