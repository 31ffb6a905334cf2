"""The sample time or rate that an instrument states above or beside its data, in place of a column of times."""

import re
from collections.abc import Sequence

import numpy as np

from ....logs.time_names import seconds_in
from ....logs.time_unit import SampleTime
from ..layout.grid import Row, filled_cells
from ..values.cells import BadCell
from ..values.columns import Column, ComputedColumn
from ..values.numeric import DecimalConvention, parse_numbers
from ..values.timestamps import Origin

_STEP = (
    r"delta_x|[xt]?[ _]?inc(?:rement)?(?<!\binc)|(?:sampl(?:e|ing)|log(?:ging)?|time|scan)[ _]?(?:interval|period|step)"
)
_RATE = r"(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)"
_LABEL = re.compile(
    rf"[\s#%/~]*(?:(?P<step>{_STEP})|{_RATE})\s*(?:[(\[](?P<unit>[^()\[\]]*)[)\]])?\s*(?:$|[:=]\s*(?P<value>.*))",
    re.IGNORECASE,
)
# Siglent puts the channel ahead of the number.
_VALUE = re.compile(r"(?:CH?\d+\s*:\s*)?(?P<number>[-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?)\s*(?P<unit>\D*)", re.IGNORECASE)
_RATE_UNIT = re.compile(r"(?P<prefix>[kKMG]?)(?i:Hz|(?:S|Sa|samples?)/s(?:ec)?|sps)|")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def find_stated_step(rows: list[Row], convention: DecimalConvention, separator: str | None) -> SampleTime | None:
    """From the number in a label's cell, beside it, or else under it. There is none if channels differ in it."""
    lines = [[" ".join(cells)] if separator == " " and ":" in "".join(cells) else cells for _, cells in rows]
    found = []
    for cells, below in zip(lines, [*lines[1:], []], strict=False):
        for place, cell in enumerate(cells):
            if label := _LABEL.fullmatch(cell.strip()):
                beside = _up_to_a_gap(cells[place + 1 :])
                texts = [label["value"]] if label["value"] else beside or filled_cells(below[place : place + 1])
                unit = label["unit"] or next(
                    (cell for cell in beside if seconds_in(cell) or _RATE_UNIT.fullmatch(cell)), ""
                )
                steps = {_step(text, unit, convention, is_rate=not label["step"]) for text in texts} - {None}
                found.append((not label["step"], steps.pop() if len(steps) == 1 else None))
    # A step goes before a rate, which may be that of the converter and not of the rows.
    return min(found, key=lambda pair: pair[0], default=(False, None))[1]


def _up_to_a_gap(cells: list[str]) -> list[str]:
    """Settings that stand beside the data end at an empty cell, or at their unit."""
    found_cells: list[str] = []
    for cell in map(str.strip, cells):
        if found_cells and not cell:
            break
        found_cells += [cell] * bool(cell)
        if seconds_in(cell):
            break
    return found_cells


def _step(text: str, unit: str, convention: DecimalConvention, *, is_rate: bool) -> SampleTime | None:
    value = _VALUE.fullmatch(text.strip())
    if value is None:
        return None
    try:
        number = float(parse_numbers([value["number"]], convention)[0])
    except BadCell:
        return None
    unit = value["unit"].strip() or unit
    if not 0 < number < np.inf:
        return None
    if not is_rate:
        return SampleTime(number, unit or "s") if not unit or seconds_in(unit) else None
    rate_unit = _RATE_UNIT.fullmatch(unit)
    if rate_unit is None:  # some call the time between samples a rate
        return SampleTime(number, unit) if seconds_in(unit) else None
    return SampleTime(1 / (number * _PREFIXES[rate_unit["prefix"] or ""]), "s")


def stated_time(
    columns: Sequence[Column], stated: SampleTime | None, origin: Origin | None = None, first: float = 0.0
) -> Column | None:
    """A column of times with this step, which begins so many steps from zero."""
    if stated is None or not 0 < stated.dt < np.inf:
        return None
    rows = columns[0].row_numbers
    title = f"the stated sample time of {stated.dt:g}"
    return ComputedColumn(
        columns[0].file, "time", stated.unit, rows, stated.dt * (first + np.arange(len(rows))), origin, title
    )
