"""What every benchmark shares."""

import json
import resource
import subprocess
import sys
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Row:
    work: str
    beside: str
    figure: float
    #: None for a figure that is only reported.
    target: float | None
    at_least: bool = True
    detail: str = ""

    @property
    def verdict(self) -> tuple[str, str]:
        """The target, and whether it was met."""
        if self.target is None:
            return "", ""
        met = self.figure >= self.target if self.at_least else self.figure <= self.target
        return f"{'≥' if self.at_least else '≤'} {self.target:g}", "yes" if met else "NO"


def best_of(function: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several runs, in seconds: noise only ever adds time."""
    return min(timeit.repeat(function, number=1, repeat=repeats))


def peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would include the peak of the process that started this one.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def in_own_process(module: str, *arguments: object) -> dict[str, float]:
    """What a benchmark prints as JSON when run alone, so that its peak memory is its own."""
    command = [sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def times_faster(work: str, beside: str, ours: float, theirs: float, target: float | None) -> Row:
    return Row(work, beside, theirs / ours, target, detail=f"{ours:.3f} s against {theirs:.2f} s")
