"""Grasp-and-Lift (Luciw, Jarocka and Edin, 2014): ``NAME_data.csv`` and ``NAME_events.csv``.

Both have a row for each sample, whose id is like ``subj1_series1_0``. The second has a column for
each event, which is 1 within 150 ms of it.
"""

import math
import re

import numpy as np

from bci.errors import BciError
from bci.stream import Floats, Marker
from replay.readers.contents import Contents
from replay.readers.events import table_beside
from replay.readers.facts import Facts
from replay.readers.table import Table

_SFREQ, _REACH_S = 500.0, 0.15
_ID = re.compile(r"\w+_series\d+_\d+")


def is_grasp_and_lift(table: Table) -> bool:
    return bool(table.header and _ID.fullmatch(table.sample[0][0].strip()))


def read_grasp_and_lift(table: Table, facts: Facts) -> Contents:
    sfreq, names = facts.sfreq or _SFREQ, table.header[1:]
    numbers, (ids,) = table.columns(range(1, table.width), [0])
    if np.isin(numbers, (0, 1)).all():
        raise BciError(f"{table.path} holds events, not EEG. Give the _data.csv file beside it.")
    markers = []
    if not facts.events and (path := table_beside(table.path)):
        events = Table(path, "events table")
        flags, (flagged_ids,) = events.columns(range(1, events.width), [0])
        if flagged_ids != ids or not np.isin(flags, (0, 1)).all():
            raise BciError(
                f"{path} must have a row of 0s and 1s for each id of {table.path.name}, in "
                f"order. It has {len(flagged_ids)} rows for {len(ids)}. Give the whole pair."
            )
        columns = zip(events.header[1:], flags.T, strict=True)
        markers = [Marker(time, name) for name, column in columns for time in _times(column, sfreq)]
    return Contents(
        sfreq=sfreq,
        numbers=numbers,
        ch_names=names,
        ch_types=["eeg"] * len(names),
        uv_per_unit=[None] * len(names),
        markers=markers,
    )


def _times(flags: Floats, sfreq: float) -> list[float]:
    """The middle of each stretch of ones. One that is too long for a single event holds several."""
    reach, times = _REACH_S * sfreq, []
    edges = np.flatnonzero(np.diff(flags, prepend=0, append=0))
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        if (n := math.ceil((stop - start) / (2 * reach + 2))) > 1:
            times += np.linspace(start + reach, stop - reach, n).tolist()
        elif start == 0 or stop == len(flags):  # cut short by the recording's edge
            times.append(stop - reach if start == 0 else start + reach)
        else:
            times.append((start + stop) // 2)
    return [float(time / sfreq) for time in times]
