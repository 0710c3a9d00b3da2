"""The summary's account of what was left out."""

from typing import Any

from epiar._records.dropped import counted


def left_out(count: Any, reason: str, unit: str = "rows") -> list[tuple[int, str]]:
    """An entry for `Reading.dropped`, or none if nothing was."""
    return [(int(count), f"{counted(int(count), unit).split()[1]} {reason}")] if count else []
