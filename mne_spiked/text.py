"""Make text from files safe to show."""

import re

# Controls (the escape among them), line separators, and what reverses a line's order.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Replace with "?" each character that a terminal would obey and not show."""
    return _UNSAFE.sub("?", text)


def one_line(text: object) -> str:
    """Return a message as one printable line."""
    return printable(" ".join(str(text).split()))


def span(numbers: range) -> str:
    """Write a range of numbers as "2" or "2 to 4"."""
    return " to ".join(map(str, sorted({numbers[0], numbers[-1]})))
