"""Progress bars."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

# A run that nobody asked to watch shows nothing for this long.
_QUIET_SECONDS = 3


def progress_bar(wanted: bool | None, *, unit: str, total: int | None = None, desc: str | None = None) -> "tqdm":
    """With `wanted` None, a terminal gets the bar once the run has proved long, and it is cleared at the end."""
    from tqdm import tqdm

    if wanted is None and sys.stderr is not None:  # a program without a console has none
        return tqdm(desc=desc, total=total, unit=unit, delay=_QUIET_SECONDS, disable=None, leave=False)
    return tqdm(desc=desc, total=total, unit=unit, disable=not wanted or sys.stderr is None)
