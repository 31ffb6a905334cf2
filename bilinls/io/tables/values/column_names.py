"""A column's name and unit, from what the file writes."""

from collections import Counter
from collections.abc import Sequence

from ...._core.names import as_text


def distinct_names(names: Sequence[str]) -> list[str]:
    """Name the unnamed columns, and mark repeated names so that none of them is picked by chance."""
    filled = [as_text(name).strip() or f"column {number}" for number, name in enumerate(names, 1)]
    count = Counter(filled)
    return [name if count[name] == 1 else f"{name} (column {number})" for number, name in enumerate(filled, 1)]
