"""What every method of `df.ar` starts from."""

from typing import Any


class OnFrame:
    def __init__(self, frame: Any):
        self._frame = frame
