"""Whether a column of numbers holds stamps in digits alone, such as 20240301100000 or 134500."""

import numpy as np

from ....logs.time_names import mentions_time
from . import cells as cell_kinds
from .timestamps import SECONDS_PER_DAY


def digits(numbers: np.ndarray) -> list[str]:
    return [f"{number:.0f}" if number % 1 == 0 else repr(number) for number in numbers.tolist()]


def are_packed_stamps(cells: list[str], name: str) -> bool:
    """Whether these numbers are all dates in digits alone."""
    is_plain = bool(cells) and (
        len(cells[0].partition(".")[0]) >= cell_kinds.PACKED_TO_THE_SECOND or mentions_time(name)
    )
    return is_plain and all(cell_kinds.unpacked_stamp(cell) for cell in cells)


def count_in_sixties(cells: list[str]) -> bool:
    """Whether these numbers are all of the form hhmmss, and step more evenly when they are read so."""
    try:
        numbers = np.array([float(cell) for cell in cells if cell.strip()])
    except ValueError:
        return False
    if len(numbers) < 3 or not 0 <= numbers.min() <= numbers.max() <= 240_000:
        return False
    hours, minutes, seconds = numbers // 10_000, numbers // 100 % 100, numbers % 100
    steps = np.diff([numbers, 3600 * hours + 60 * minutes + seconds])
    steps[1] -= SECONDS_PER_DAY * np.round(steps[1] / SECONDS_PER_DAY)
    as_numbers, as_clock = (np.sum(np.isclose(step, np.median(step), rtol=0.1)) for step in steps)
    return bool(max(minutes.max(), seconds.max()) < 60 and as_clock > as_numbers)
