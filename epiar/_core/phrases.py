"""Text that keeps what it was made from, so that no code ever has to read English back."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

from epiar._core.words import count, separators


class _About(NamedTuple):
    mean: float


def _shown(part: Any) -> Any:
    return _Figure(part) if isinstance(part, Real | _About) else part


class _Figure:
    """With no format of its own, a figure is shown as a count."""

    def __init__(self, value: Any):
        self._value = value

    def __format__(self, spec: str) -> str:
        if isinstance(self._value, _About):
            return f"about {_Figure(self._value.mean):{spec}}"
        return format(self._value, spec) if spec else count(self._value)


class Phrase(str):
    """``template.format(*parts)``. Its numbers can be averaged over imputations."""

    template: str
    parts: tuple[Any, ...]

    def __new__(cls, template: str, *parts: Any) -> Phrase:
        made = super().__new__(cls, template.format(*map(_shown, parts)))
        made.template, made.parts = template, parts
        return made

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.template, *self.parts

    def __add__(self, other: str) -> Phrase:
        return Phrase("{}{}", self, other)

    def __radd__(self, other: str) -> Phrase:
        return Phrase("{}{}", other, self)


class Note(str):
    """A fact about an analysis, and any advice after it. A paper needs only the fact."""

    fact: str
    advice: str

    def __new__(cls, fact: str, advice: str = "") -> Note:
        made = super().__new__(cls, f"{fact} {advice}" if advice else str(fact))
        made.fact, made.advice = fact, advice
        return made


class Aside(Note):
    """A note on how data were read or a term is meant, which changes no conclusion."""


class AboutColumn(str):
    """Words that name a column, and that a paper would put another way."""

    def in_prose(self, name_of: Callable[[str], str]) -> str:
        """`name_of` gives the user's label for a column."""
        raise NotImplementedError


def in_prose(text: Any, name_of: Callable[[str], str]) -> Any:
    """A summary's words as a paper would have them. Of a note, only its fact is kept."""
    if isinstance(text, Note):
        return in_prose(text.fact, name_of)
    if isinstance(text, Phrase):
        return Phrase(text.template, *(in_prose(part, name_of) for part in text.parts))
    return text.in_prose(name_of) if isinstance(text, AboutColumn) else text


def fact_of(note: str) -> str:
    return note.fact if isinstance(note, Note) else note


def introduced(opening: str, note: str) -> str:
    """The same kind of note, with some words before it."""
    if isinstance(note, Note):
        return type(note)(Phrase("{}{}", opening, note.fact), note.advice)
    return Phrase("{}{}", opening, note)


def joined(separator: str, phrases: Iterable[str]) -> Phrase:
    phrases = list(phrases)
    return Phrase(separator.join(["{}"] * len(phrases)), *phrases)


def in_a_list(phrases: Sequence[str]) -> Phrase:
    """As in "a, b and c"."""
    return Phrase("".join(f"{{}}{after}" for after in separators(len(phrases))), *phrases)


def topic(text: Any) -> Hashable:
    """What two texts share if they differ only in their figures."""
    if isinstance(text, Note):
        return topic(text.fact)
    if isinstance(text, Phrase):
        return text.template, *map(topic, text.parts)
    return None if isinstance(text, Real) else text


def averaged(texts: Sequence[Any]) -> Any:
    """Texts of one topic, with the mean of any figure in which they differ."""
    first = texts[0]
    if len(set(texts)) == 1:
        return first
    if isinstance(first, Real):
        mean = sum(texts) / len(texts)
        return _About(round(mean) if all(float(x).is_integer() for x in texts) else mean)
    return Phrase(first.template, *map(averaged, zip(*(x.parts for x in texts), strict=True)))
