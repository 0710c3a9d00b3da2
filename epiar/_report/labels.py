"""The user's names for columns and values, and exposures as a paper would speak of them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from epiar._core import words
from epiar._core.errors import InputError
from epiar._records.counts import ExposureValues
from epiar._records.values.spelling import key
from epiar._records.values.vocabulary import family_of, side_of

#: The codings that say only whether somebody has a thing.
_YES_OR_NO = ("truth", "yes", "present", "exposed")
#: Nobody is without these, however they are coded.
_EVERYBODY_HAS = ("sex", "gender")


def says(answer: bool, value: Any) -> bool:
    """Whether a value is a plain yes, or a plain no."""
    return family_of(word := key(value)) in _YES_OR_NO and side_of(word) == answer


class Sides(NamedTuple):
    """An exposure's two sides, in words. `name` is empty if the words need none."""

    name: str
    exposed: str
    reference: str
    #: Whether the two are a plain yes and no, which go without saying.
    plain: bool = False

    @property
    def exposure(self) -> str:
        """As in "attributable to smoking"."""
        if self.plain or not self.name:
            return self.name or self.exposed
        return f"{self.name} ({self.exposed})"

    @property
    def against(self) -> str:
        if self.plain:
            return f"people with {self.name} against those without"
        if self._in_words:
            whose = f"whose {self.name} was"
            return f"people {whose} {self.exposed} against those {whose} {self.reference}"
        return f"{self.name} {self.exposed} against {self.reference}".strip()

    @property
    def in_a_list(self) -> str:
        return self.name if self.plain else f"{self.name}: {self.exposed} against {self.reference}"

    @property
    def _in_words(self) -> bool:
        """Whether its values are more than bare numbers."""
        return bool(self.name) and not words.NUMBER.fullmatch(self.reference)

    @property
    def as_with(self) -> str:
        """As in "twice as high with smoking as without"."""
        if self.plain:
            return f"with {self.name} as without"
        if self.name:
            return f"when {self.name} was {self.exposed} as when it was {self.reference}"
        return f"with {self.exposed} as with {self.reference}"

    @property
    def at_reference(self) -> str:
        """As in "if everyone had no smoking"."""
        return (
            f"no {self.name}"
            if self.plain
            else f"{self.name} {'' if self._in_words else 'of '}{self.reference}".strip()
        )


class UserLabels:
    def __init__(self, given: Mapping[Any, str] | None = None):
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(isinstance(x, str) for x in given.values()):
            raise InputError(
                "labels= takes a dict of text by column or by (column, value), as in "
                "{'smoke': 'Smoking', ('smoke', 1): 'Current'}."
            )
        self._names = {str(name): label for name, label in given.items()}
        #: For any exposure that is a plain yes or no.
        self._answers = {name: label for name, label in given.items() if isinstance(name, bool)}
        pairs = (x for x in given if isinstance(x, tuple) and len(x) == 2)
        self._values = {(str(pair[0]), key(pair[1])): given[pair] for pair in pairs}

    def name(self, column: Hashable) -> str:
        return self._names.get(str(column), words.label(column))

    def given(self, column: Hashable, value: Any) -> str | None:
        return self._values.get((str(column), key(value)))

    def value(self, column: Hashable, value: Any) -> str:
        given = self.given(column, value)
        return words.label(value) if given is None else given

    def answer(self, value: Any) -> str | None:
        return next((x for answer, x in self._answers.items() if says(answer, value)), None)

    def group(self, column: Hashable, value: Any) -> str:
        """A subgroup. A number or a bare yes needs its column's name beside it."""
        if (given := self.given(column, value)) is not None:
            return given
        alone = isinstance(value, str) and any(map(str.isalpha, value))
        alone = alone and value.casefold() not in ("yes", "no", "true", "false")
        return value if alone else f"{self.name(column)} {words.label(value)}"

    def sides(self, read: ExposureValues) -> Sides:
        exposed = [self.value(read.name, each) for each in read.exposed]
        reference, name = self.value(read.name, read.reference), self.name(read.name)
        plain = len(exposed) == 1 and says(True, exposed[0]) and says(False, reference)
        plain = plain and name.casefold() not in _EVERYBODY_HAS
        return Sides(name, words.either(exposed), reference, plain)
