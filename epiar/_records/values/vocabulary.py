"""The codings that are read without being told."""

from collections.abc import Hashable, Iterable
from typing import Any

#: Each family is (yes, no) pairs that may stand in for one another within a column.
FAMILIES: dict[str, tuple[tuple[Hashable, Hashable], ...]] = {
    "truth": ((1, 0), ("true", "false"), ("t", "f")),
    "yes": (("yes", "no"), ("y", "n")),
    "sign": (("+", "-"),),
    "positive": (("positive", "negative"), ("pos", "neg")),
    "present": (("present", "absent"),),
    "case": (("case", "control"), ("case", "ctrl"), ("cases", "controls")),
    "exposed": tuple(
        ("exposed", word) for word in ("unexposed", "non-exposed", "nonexposed", "not exposed")
    ),
    "ever": (("ever", "never"),),
    "ill": (("ill", "well"),),
}

#: word -> (family, 1 for yes or 0 for no, its opposite); a word's first pair wins.
_WORDS = {
    word: (family, side, opposite)
    for family, pairs in FAMILIES.items()
    for yes, no in reversed(pairs)
    for word, side, opposite in ((yes, 1, no), (no, 0, yes))
}


def family_of(word: Hashable) -> str | None:
    return _WORDS[word][0] if word in _WORDS else None


def side_of(word: Hashable) -> int:
    return _WORDS[word][1]


def opposite_of(word: Hashable, spelled: Any) -> Any:
    """The label for the side that nobody is on."""
    return not spelled if isinstance(spelled, bool) else _WORDS[word][2]


def is_readable(words: Iterable[Hashable]) -> bool:
    """Whether the words are one yes/no coding.

    Families mix only when each shows both of its sides: a lone "-" among digits, or a lone 0 among
    yes and no, is as likely to mean "not recorded".
    """
    sides: dict[str, set[int]] = {}
    for word in words:
        if word not in _WORDS:
            return False
        sides.setdefault(_WORDS[word][0], set()).add(side_of(word))
    return len(sides) <= 1 or all(len(seen) == 2 for seen in sides.values())
