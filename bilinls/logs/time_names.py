"""What a column's name and unit say about time."""

import re

from .._core.names import as_text

_SECONDS_BY_PATTERN = {
    r"ns|nano(?:sec(?:ond)?)?s?": 1e-9,
    r"[uµμ]s(?:ec)?|micro(?:sec(?:ond)?)?s?": 1e-6,
    r"ms(?:ec)?|milli(?:sec(?:ond)?)?s?": 1e-3,
    r"s|sec(?:ond)?s?|sek": 1.0,
    r"min(?:ute)?s?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86_400.0,
}
TIME_UNIT = f"(?:{'|'.join(_SECONDS_BY_PATTERN)})"
_SYMBOL_OF_WORD = {"millis": "ms", "micros": "µs"}

_UNIT_SUFFIX = rf"(?:[ _/,]*(?:in )?{TIME_UNIT})?(?: ?[(\[].*)?"
_QUALIFIER = r"(?:elapsed|test|total|rel(?:ative)?|abs(?:olute)?|log|system|local|utc|unix|posix|epoch)"
_TIME_WORD = r"time(?:[ _]?stamps?)?|date(?:[ _/-]?time)?|elapsed|epoch|zeit|temps|tiempo|tempo|tout|时间|時間|время"
_TIME_NAME = re.compile(
    rf"(?:(?:{_QUALIFIER}[ _.-]?)?(?:{_TIME_WORD})(?:[ _]?{_QUALIFIER})?|sec(?:ond)?s?|minutes|hours|millis|micros)"
    + _UNIT_SUFFIX,
    re.IGNORECASE,
)
# What instruments call their time axis: LabVIEW, oscilloscopes and dSPACE.
_AXIS_NAME = re.compile(r"x_value|x-axis|.*\.X(?:\(\d+\))?\.Data", re.IGNORECASE)
_SHORT_NAME = re.compile(rf"ts?(?:[ _/,]+(?:in )?{TIME_UNIT})?(?: ?[(\[].*)?", re.IGNORECASE)
_MENTION = re.compile(r"time|stamp|date|clock|zeit", re.IGNORECASE)
_ELAPSED = re.compile(r"elapsed|duration|test|step|total|rel", re.IGNORECASE)
# What stands under a time column's name in a row of units: Campbell's TS, or the form of the stamps.
_STAMP_UNIT = re.compile(r"TS|[(\[]?[ymdhs]{2,4}(?:[-/:. ][ymdhs]{1,4})+[)\]]?", re.IGNORECASE)
# A mark that begins an instrument's header line is no part of the first name.
_LINE_MARKS = "~#%*;! "


def is_time_name(name: str) -> bool:
    """Such as "Test Time (s)" or "millis"."""
    return _TIME_NAME.fullmatch(name.strip().lstrip(_LINE_MARKS)) is not None


def is_axis_name(name: str) -> bool:
    return _AXIS_NAME.fullmatch(name.strip()) is not None


def is_short_time_name(name: str) -> bool:
    """t or ts, which may as well be a temperature."""
    return _SHORT_NAME.fullmatch(name.strip()) is not None


def may_name_time(name: str) -> bool:
    return is_time_name(name) or is_axis_name(name) or is_short_time_name(name)


def mentions_time(name: str) -> bool:
    return _MENTION.search(name) is not None


def names_a_duration(name: str) -> bool:
    """So that hh:mm:ss under it is no time of day."""
    return _ELAPSED.search(name) is not None


def stands_for_a_time_unit(cell: str) -> bool:
    return seconds_in(cell) is not None or _STAMP_UNIT.fullmatch(cell.strip()) is not None


def seconds_in(unit: str) -> float | None:
    """None unless it is a unit of time."""
    bare = unit.strip("()[] ")
    if bare == "mS":  # millisiemens
        return None
    return next((size for pattern, size in _SECONDS_BY_PATTERN.items() if re.fullmatch(pattern, bare, re.I)), None)


def unit_in_name(name: str) -> str:
    """That of time which ends a name, as in "time_ms", or is the whole of it; or else ""."""
    found = re.search(rf"(?:^|[ _/,]|(?<=time)|(?<=stamp))({TIME_UNIT})(?:\(\))?$", name, re.IGNORECASE)
    return _SYMBOL_OF_WORD.get(found[1].lower(), found[1]) if found else ""


def unit_of(name: str, stated: str) -> str:
    """The unit that the file states or, failing that, what stands in brackets at the end of the name."""
    unit = as_text(stated).strip()
    bracketed = re.search(r"[(\[](?P<unit>[^()\[\]]*)[)\]]$", unit or name)
    # HOBO's loggers put their serial numbers in the brackets, and the unit after a comma.
    after_comma = re.fullmatch(r"[^,(]*, ([^,(]{1,12}) \(.*:.*\)", name)
    return after_comma[1] if after_comma and not unit else bracketed["unit"].strip() if bracketed else unit
