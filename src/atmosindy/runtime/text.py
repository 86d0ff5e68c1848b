"""Text as editors and spreadsheets save it."""

from __future__ import annotations

import csv


def decode_text(content: bytes, guess: bool = False) -> str:
    """UTF-8 or UTF-16, with or without a mark. With `guess`, anything else is Western European."""
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return content.decode("utf-16", "replace" if guess else "strict")
    if b"\0" in content[:2]:
        return content.decode(
            "utf-16-be" if content[0] == 0 else "utf-16-le", "replace" if guess else "strict"
        )
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        if not guess:
            raise
        return content.decode("cp1252", "replace")


def split_cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
