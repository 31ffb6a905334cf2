"""Pieces of messages. Text from a file is shortened and kept to one printable line."""


def one_line(text: object, limit: int = 200) -> str:
    """Return the text without line breaks or control characters, cut to `limit` characters."""
    whole = str(text)
    shown = "".join(c if c.isprintable() else " " for c in whole[:limit])
    return shown + "..." if len(whole) > limit else shown


def quoted(text: object) -> str:
    """Return a cell or a name in quotes."""
    return f"'{one_line(text, 70)}'"
