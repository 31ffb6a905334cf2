"""Pieces of messages. Text from a file is shortened and kept to one printable line."""

from collections.abc import Iterable

from ..._core.report import format_list

# Long enough for a descriptive column name, and short enough to leave the rest of a message in view.
_MAX_QUOTED_CHARACTERS = 70


def one_line(text: object, limit: int = 200) -> str:
    """Return the text without line breaks or control characters, cut to `limit` characters."""
    whole = str(text)
    shown = "".join(character if character.isprintable() else " " for character in whole[:limit])
    return shown + "..." if len(whole) > limit else shown


def quoted(text: object) -> str:
    """Return a cell or a name in quotes."""
    return f"'{one_line(text, _MAX_QUOTED_CHARACTERS)}'"


def quoted_list(names: Iterable[str]) -> str:
    """Return the first names in quotes, with commas between them, and the number of the rest."""
    return format_list([quoted(name) for name in names])
