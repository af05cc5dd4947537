"""Users' text, made safe to show and to save."""

import unicodedata


def printable(text: object) -> str:
    """Control characters, which a terminal would obey, as visible escapes."""
    return "".join(
        c.encode("unicode_escape").decode()
        if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp")
        else c
        for c in str(text)
    )


def width(text: str) -> int:
    """The columns that `text` takes in a terminal."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def inert(text: str) -> str:
    """With an apostrophe in front, if a spreadsheet would take it for a formula."""
    return (
        "'" + text
        if text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(tuple("\t\r"))
        else text
    )
