"""The package's errors and warnings."""

import inspect
import os
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal

from epiar._core.progress import clear

_FILTERS = threading.RLock()


class EpiarError(Exception):
    """Base of every error that epiar raises."""


class InputError(EpiarError, ValueError):
    """The data or an argument cannot be used as given. The message names the cure."""


class NotEstimableError(InputError):
    """The input is well formed, but the study cannot yield what was asked for."""


class TooLargeError(InputError):
    """The study is past an exact method's size limit."""


class EpiarWarning(UserWarning):
    """A result was returned, but part of it is missing or needs caution."""


def warn(message: str) -> None:
    """Issue an `EpiarWarning` that points at the caller's own line."""
    package = str(Path(__file__).parents[1]) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    clear()
    with _FILTERS:  # or another thread's filter could swallow it
        warnings.warn(message, EpiarWarning, stacklevel=level)


@contextmanager
def filtered_warnings(action: Literal["ignore", "error"], **which: Any) -> Iterator[None]:
    """A passing filter. Threads take turns, or one would restore the filters of another."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings(action, **which)
        yield


def warned(message: str) -> tuple[str, ...]:
    """Warn, and return the same as a note for the summary."""
    warn(message)
    return (message,)


def unknown(what: str, name: object, choices: Iterable[object], why: str = "") -> InputError:
    """The error for a name that is not among the choices, with the nearest one."""
    choices = list(choices)
    nearest = get_close_matches(str(name), [str(choice) for choice in choices], n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(repr(choice) for choice in choices)
    if "\n" in (shown := repr(name)):  # such as a result or a frame
        shown = f"(a {type(name).__name__}, where a name was expected)"
    return InputError(f"Unknown {what} {shown}.{hint} Choose from: {listed}. {why}".rstrip())
