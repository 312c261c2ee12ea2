"""Values and users' text as they are shown in messages."""

from typing import Any


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """Show control characters as escapes, so that a name cannot move a cursor or start a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def shortened(text: str, head: int, tail: int) -> str:
    """``printable``, with the middle of a long text left out."""
    text = printable(text)
    return text if len(text) <= head + 3 + tail else f"{text[:head]}...{text[-tail:]}"


def label(value: Any) -> str:
    """A setting's value as one would type it."""
    if isinstance(value, list):
        return "[" + ",".join(map(label, value)) + "]"
    if isinstance(value, float):
        return f"{value + 0:.10g}"
    return {None: "null", True: "true", False: "false"}[value] if value is None or type(value) is bool else str(value)
