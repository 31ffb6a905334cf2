"""Rows that belong to several series: a historian's table of tag, time and value; or two machines in one log."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from propcache import cached_property

from ..._core.errors import InputError
from ..._core.report import format_count
from ...logs import time_names
from . import limits
from .messages import quoted, quoted_list
from .values.columns import Column, ComputedColumn, distinct_names
from .values.timestamps import SECONDS_PER_DAY, Stamps

_TAG = re.compile(
    r"_?(?:tag|point|item|signal|var|variable|sensor|channel|parameter|metric|field|entity|measurement|attribute|name)"
    r"[ _.]?(?:name|id|path)?",
    re.IGNORECASE,
)
_VALUE = re.compile(
    r"_?(?:v|var|tag)?[ _]?(?:value|val|reading|wert|valeur|valor|state)s?(?: ?[(\[].*)?", re.IGNORECASE
)
_QUALITY = re.compile(
    r"(?:opc|data)?[ _]?(?:quality|qual|status|good|valid|validity)[ _]?(?:code|flag|detail)?", re.IGNORECASE
)
_UNIT = re.compile(r"(?:eng(?:ineering)?[ _.]?)?units?|uom", re.IGNORECASE)
_GOOD_WORD = re.compile(r"good.*|ok|true|valid|normal|yes", re.IGNORECASE)
_BAD_WORD = re.compile(r"(?:bad|uncertain|question|invalid|false|fail|err).*", re.IGNORECASE)
# OPC's classic codes for a good value.
_GOOD_CODE = re.compile(r"19[2-9]|2[01]\d|0x[cC]0")
_IDENTITY = re.compile(
    r"(?:.*[ _])?(?:id|no|nr|unit|machine|device|station|node|line|cell|serial|reactor)(?:[ _].*)?", re.I
)
# Rows are those of several series if this share of them repeat a time, and a label leaves under this share of those.
_SHARED = 0.3
_LEFT = 0.05
_MOST_MACHINES = 1000
# A long table has few columns, and a wider one is not searched.
_MOST_COLUMNS = 16


@dataclass(frozen=True, eq=False)
class TagColumn(Column):
    """One tag's values, at `places` among the times of all. Only these are held, so that many tags take little room."""

    source: Column
    members: np.ndarray
    places: np.ndarray

    @cached_property
    def _tagged_rows(self) -> Column:
        return replace(self.source.take(self.members), name=self.name, unit=self.unit, aliases=())

    @property
    def values(self) -> np.ndarray:
        values = np.full(len(self.row_numbers), np.nan)
        values[self.places] = self._tagged_rows.values
        return values

    def as_logged(self) -> tuple[Column, np.ndarray]:
        return self._tagged_rows, self.places

    def without_words(self) -> tuple[Column, list[str]]:
        numbers_alone, words = self._tagged_rows.without_words()
        return replace(self, source=numbers_alone, members=np.arange(len(self.members))), words


class Widened(NamedTuple):
    """The columns, and phrases for `Table.describe`."""

    columns: tuple[Column, ...]
    facts: tuple[str, ...]


class _Roles(NamedTuple):
    time: Column
    tag: Column
    value: Column
    quality: Column | None
    unit: Column | None


def widened(columns: Sequence[Column]) -> Widened | None:
    """With a column for each tag, if the table is a long one. One of a single tag keeps its columns."""
    roles = _find_roles(columns)
    if roles is None:
        return None
    import pandas as pd

    codes, tags = _numbered_tags(roles.tag)
    limits.check(len(tags) + 1, limits.MAX_COLUMNS, "tags")
    is_bad = np.zeros(len(codes), bool) if roles.quality is None else _is_bad(roles.quality.labels())
    value = roles.value.without_rows(is_bad) if is_bad.any() else roles.value
    facts = (f"{format_count(int(is_bad.sum()), 'value')} of bad quality taken as missing",) * bool(is_bad.any())
    order = np.argsort(codes, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    units = (
        [""] * len(tags)
        if roles.unit is None
        else roles.unit.take(np.array([member[0] for member in members])).labels()
    )
    if len(tags) == 1:
        value = replace(value, aliases=(*value.aliases, tags[0]), unit=value.unit or units[0])
        return Widened(tuple(value if column is roles.value else column for column in columns), facts)

    times, stamps = _times_by_tag(roles.time, order, members)
    require_one_series(columns, times, within=codes, ignored=[roles.time, roles.tag, roles.value, roles.quality])
    rows = pd.DataFrame({"time": times, "tag": codes})
    rows["repeat"] = rows.groupby(["time", "tag"], dropna=False).cumcount()  # coarse stamps lose no value
    places = rows.groupby(["time", "repeat"], dropna=False).ngroup().to_numpy()
    _, firsts = np.unique(places, return_index=True)

    row_numbers = np.asarray(roles.time.row_numbers)[firsts]
    time_name, *names = distinct_names([roles.time.name, *tags])
    values = times[firsts] - (np.nanmin(times) if stamps else 0.0)
    origin = stamps and stamps.origin.later_by(float(np.nanmin(times)))
    time = ComputedColumn(value.file, time_name, roles.time.unit, row_numbers, values, origin, aliases=("time",))
    signals = (
        TagColumn(value.file, name, unit or value.unit, row_numbers, value, member, places[member], aliases=(name,))
        for name, unit, member in zip(names, units, members, strict=True)
    )
    return Widened((time, *signals), (f"a long table of {len(tags)} tags in {quoted(roles.tag.name)}", *facts))


def _numbered(labels: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each label's number, and the distinct labels in the order in which they come."""
    import pandas as pd

    codes, distinct = pd.factorize(np.array(labels, object))
    return codes, distinct


def _numbered_tags(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number, and the tags. Of the ways in which Unicode can spell one, the first is kept."""
    codes, spellings = _numbered(column.labels())
    numbers, _ = _numbered([unicodedata.normalize("NFKC", spelling) for spelling in spellings])
    return numbers[codes], spellings[np.unique(numbers, return_index=True)[1]]


def _find_roles(columns: Sequence[Column]) -> _Roles | None:
    """By the names; or where those do not tell, by the one column of numbers whose rows share their stamps."""
    if not 3 <= len(columns) <= _MOST_COLUMNS:
        return None

    def named(pattern: re.Pattern[str]) -> Column | None:
        return next((column for column in columns if pattern.fullmatch(column.name)), None)

    quality, unit, value = named(_QUALITY), named(_UNIT), named(_VALUE)
    others = [column for column in columns if column not in (quality, unit)]
    texts = [column for column in others if column.holds_text and column is not value]
    tag = next((column for column in others if _TAG.fullmatch(column.name) and (column in texts or value)), None)
    if tag is None and not texts:
        return None
    timed = [c for c in others if c.holds_timestamps] + [c for c in others if time_names.may_name_time(c.name)]
    numbers = [column for column in others if column not in (*texts, *timed, tag)]
    if not timed or (len(numbers) != 1 and not (tag and value and not value.holds_text)):
        return None
    time = next((column for column in timed if not column.holds_dates_alone), timed[0])
    roles = _Roles(time, tag or texts[0], value if value in numbers else numbers[0], quality, unit)
    if tag and roles.value is value:
        return roles
    try:
        return roles if _tells_apart(time.values, roles.tag.labels()) else None
    except InputError:
        return None


def _is_bad(qualities: list[str]) -> np.ndarray:
    """Systems differ in their codes, so where none is known for a good one, the commonest is taken for that."""
    codes, words = _numbered(qualities)
    is_good = np.array([bool(_GOOD_WORD.fullmatch(word) or _GOOD_CODE.fullmatch(word)) for word in words])
    is_blank = words == ""
    if not is_good.any():
        counts = np.bincount(codes) * ~np.array([bool(_BAD_WORD.fullmatch(word)) for word in words])
        is_good[counts.argmax()] = counts.any()
    return np.asarray(~(is_good | is_blank)[codes])


def _times_by_tag(time: Column, order: np.ndarray, members: list[np.ndarray]) -> tuple[np.ndarray, Stamps | None]:
    """Each row's. Stamps are read tag by tag, for only within one do they pass midnight or a change of the clocks."""
    by_tag = time.take(order)
    times = np.empty(len(order))
    times[order] = by_tag.values
    if not by_tag.holds_timestamps:
        return times, None
    if by_tag.stamps.origin.day is None and by_tag.stamps.is_time_of_day:
        for member in members:
            times[member] -= SECONDS_PER_DAY * np.round(np.nan_to_num(times[member[0]]) / SECONDS_PER_DAY)
    return times, by_tag.stamps


def require_one_series(
    columns: Sequence[Column], times: np.ndarray, *, ignored: Sequence[Column | None], within: np.ndarray | None = None
) -> None:
    """Raise if rows share their times, and a column tells them apart. `within` numbers series that are known."""
    if within is None and (np.diff(times) > 0).all():
        return
    import pandas as pd

    keys = times if within is None else pd.factorize(times)[0] * (within.max() + 1) + within
    if pd.Series(keys).duplicated().mean() < _SHARED:
        return
    candidates = [column for column in columns if column not in ignored and not column.holds_timestamps]
    for column in sorted(candidates, key=lambda candidate: not candidate.holds_text):
        labels = column.labels()
        is_label = column.holds_text or _IDENTITY.fullmatch(column.name) or _splits_a_zigzag(column, candidates)
        if is_label and _tells_apart(keys, labels):
            raise InputError(
                f"{column.file}: several rows have each time, and column {quoted(column.name)} tells them apart, as "
                f"{quoted_list(dict.fromkeys(labels))}; give the rows of each a file of their own"
            )


def _tells_apart(times: np.ndarray, labels: list[str]) -> bool:
    import pandas as pd

    rows = pd.DataFrame({"time": times, "label": _numbered(labels)[0]})
    shared = rows["time"].duplicated().mean()
    is_few = 0 < rows["label"].max() < min(_MOST_MACHINES, len(rows) / 2)
    return bool(is_few and shared >= _SHARED and rows.duplicated().mean() <= _LEFT * shared)


def _splits_a_zigzag(column: Column, columns: list[Column]) -> bool:
    """Whether some signal is far steadier among the rows of one number. Counting parts of a second does not do it."""
    try:
        order = np.argsort(column.values, kind="stable")
        signals = [other.values for other in columns if other is not column and not other.holds_text]
    except InputError:
        return False
    return any(np.nansum(np.abs(np.diff(signal[order]))) < np.nansum(np.abs(np.diff(signal))) / 2 for signal in signals)
