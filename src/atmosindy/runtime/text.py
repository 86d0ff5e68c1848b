"""Text as editors and spreadsheets save it."""

from __future__ import annotations

import codecs
import csv


def decode_text(content: bytes, guess: bool = False) -> str:
    """Decode UTF-8 or UTF-16, with or without a byte order mark.

    Args:
        content: The bytes of a text file.
        guess: Whether to take anything else for Western European text, in place of raising an error.
    """
    errors = "replace" if guess else "strict"
    start = content[:2]
    if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return content.decode("utf-16", errors)
    if b"\0" in start:
        # In UTF-16 an ASCII character has a zero byte, whose place tells the byte order.
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
        return content.decode(encoding, errors)
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        if not guess:
            raise
        return content.decode("cp1252", "replace")


def split_cells(line: str, separator: str) -> list[str]:
    """Split a line of a table into its cells, without their quotes or the spaces around them.

    Args:
        line: One line of text.
        separator: The character between cells. A space stands for any run of spaces.
    """
    if separator == " ":
        line = line.strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]
