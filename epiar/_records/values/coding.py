"""Which of a variable's values is the case or the reference. Nothing here guesses."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, cast

from pandas.api.types import is_list_like

from epiar._core.checks import Array
from epiar._core.errors import InputError
from epiar._core.ranges import Range
from epiar._records.values import vocabulary
from epiar._records.values.spelling import as_list, in_single_precision, is_number, key, level
from epiar._records.values.variable import Variable, listed

#: A numeric column with more values than this is a measurement rather than a set of levels.
MOST_LEVELS = 12


@dataclass(frozen=True, eq=False)
class Coding:
    #: Level 0 is the reference, or no event.
    labels: tuple[Hashable, ...]
    #: For each column, the level of each raw value; -1 is missing.
    lookups: list[Array]

    @property
    def zero(self) -> str:
        return str(self.labels[0])

    @property
    def others(self) -> str:
        return ", ".join(str(label) for label in self.labels[1:])


@dataclass(frozen=True, eq=False)
class _Level:
    label: Hashable
    keys: tuple[Hashable, ...]


def code_outcome(variable: Variable, event: Any = None, non_event: Any = None) -> Coding:
    """`event` and `non_event` each hold a value or a list. One value may go unnamed."""
    levels, readable = _levels(variable)
    if event is None and non_event is None:
        if not readable:
            raise _refusal(variable, _outcome_cure(variable, [], [], levels))
        return _coding(variable, levels)
    named = {"event": event, "non_event": non_event}
    _check_named_once(variable, named)
    cases, others = (_find_listed(variable, levels, readable, *pair) for pair in named.items())
    if set(cases) & set(others):
        raise _named_twice(variable, named)
    rest = [each for each in levels if each not in cases and each not in others]
    if len(rest) > (0 if cases and others else 1):
        cure = _outcome_cure(variable, cases, others, rest)
        raise InputError(" ".join(filter(None, [variable.inventory(), variable.misread(), cure])))
    case, other = _pooled(cases or rest), _pooled(others or rest)
    if case is None or other is None:
        known = cast(_Level, case or other)
        case, other = case or _anything_but(known), other or _anything_but(known)
    return _coding(variable, [other, case])


def _check_named_once(variable: Variable, named: dict[str, Any]) -> None:
    cases, others = ({key(value) for value in as_list(values)} for values in named.values())
    if cases & others:
        raise _named_twice(variable, named)
    for code in (cases | others) & variable.columns[0].missing:
        raise InputError(
            f"{code!r} is named both as a value of the {variable.title} and in na_values=. If it "
            "means missing only in another column, give na_values= as a dict by column."
        )


def _named_twice(variable: Variable, named: dict[str, Any]) -> InputError:
    return InputError(
        f"event={named['event']!r} and non_event={named['non_event']!r} name one value of the "
        f"{variable.title} twice. Each value is either a case or not."
    )


def _find_listed(
    variable: Variable, levels: list[_Level], readable: bool, keyword: str, values: Any
) -> list[_Level]:
    """A list may come from a codebook, so only one of its values need occur."""
    if values is not None and not as_list(values):
        raise InputError(f"{keyword}= is empty. List some values, or leave it out.")
    found, absent = [], []
    for value in as_list(values):
        try:
            found.append(_find(variable, levels, readable, keyword, value))
        except InputError as error:
            absent.append(error)
    if absent and not found:
        raise absent[0]
    return list(dict.fromkeys(found))


def _pooled(levels: list[_Level]) -> _Level | None:
    if len(levels) <= 1:
        return next(iter(levels), None)
    label = ", ".join(str(each.label) for each in levels)
    return _Level(label, tuple(word for each in levels for word in each.keys))


def code_exposure(
    variable: Variable, reference: Any = None, exposed: Any = None, *, binary: bool = False
) -> Coding:
    """`binary` is for callers that have no ``exposed=`` keyword to suggest."""
    if isinstance(reference, Range):
        raise InputError(
            f"reference={reference!r} moves a measurement, so it is for df.ar.adjusted "
            "or df.ar.screen, without exposed=. For a table or an interaction, cut the "
            "column first."
        )
    levels, readable = _levels(variable)
    base = None if reference is None else _find(variable, levels, readable, "reference", reference)
    chosen = [_find(variable, levels, readable, "exposed", value) for value in as_list(exposed)]
    if exposed is not None and not chosen:
        raise InputError("exposed= is empty. List the values that count as exposed.")
    if base in chosen or len(set(chosen)) < len(chosen):
        raise InputError(
            f"reference={reference!r} and exposed={exposed!r} name one value of the "
            f"{variable.title} twice. Each value is either the reference or one exposed level."
        )
    rest = [other for other in levels if other is not base and other not in chosen]
    if base is None and not chosen:
        if readable:
            return _coding(variable, levels)
    elif base is None:
        if len(rest) <= 1:
            return _coding(variable, [*(rest or [_anything_but(chosen[0])]), *chosen])
    elif not chosen:
        if len(rest) <= 1:
            return _coding(variable, [base, *(rest or [_anything_but(base)])])
    elif not rest:
        return _coding(variable, [base, *chosen])
    raise _refusal(variable, _exposure_cure(variable, base, chosen, rest, binary))


def _levels(variable: Variable) -> tuple[list[_Level], bool]:
    """The variable's levels, and whether they are a known coding: then they are (no, yes)."""
    if not variable.keys:
        raise InputError(
            f"Every value in the {variable.title} is missing. Check na_values= and the column's "
            "name; if the file's lines end in a separator, read it with index_col=False."
        )
    if not vocabulary.is_readable(variable.keys):
        return [_Level(variable.label[word], (word,)) for word in variable.keys], False
    levels = []
    for side in (0, 1):
        words = tuple(word for word in variable.keys if vocabulary.side_of(word) == side)
        usual = max(words or variable.keys, key=variable.rows.__getitem__)
        label = variable.label[usual]
        levels.append(_Level(label if words else vocabulary.opposite_of(usual, label), words))
    return levels, True


def _find(
    variable: Variable, levels: list[_Level], readable: bool, keyword: str, value: Any
) -> _Level:
    if is_list_like(value):
        raise InputError(
            f"{keyword}= takes one value of the {variable.title}; got {value!r}. "
            "To pool several values, recode the column first with Series.replace."
        )
    wanted = key(value)
    for form in (wanted, in_single_precision(wanted)):
        for candidate in levels:
            if form in candidate.keys:
                return candidate
    if readable and vocabulary.family_of(wanted) in map(vocabulary.family_of, variable.keys):
        return levels[vocabulary.side_of(wanted)]
    raise _refusal(variable, f"{keyword}={level(value)!r} is not among them. Name one that is.")


def _anything_but(other: _Level) -> _Level:
    return _Level(f"not {other.label}", ())


def _coding(variable: Variable, levels: list[_Level]) -> Coding:
    code_of = {word: code for code, each in enumerate(levels) for word in each.keys}
    return Coding(tuple(each.label for each in levels), variable.lookups(code_of))


def _refusal(variable: Variable, cure: str) -> InputError:
    misread = variable.misread()
    if misread is None and _is_continuous(variable):
        return variable.continuous(len(variable.keys))
    return InputError(" ".join(filter(None, [variable.inventory(), misread, cure])))


def _is_continuous(variable: Variable) -> bool:
    numbers = [word for word in variable.keys if is_number(word)]
    fractional = any(isinstance(number, float) for number in numbers)
    return not variable.in_table and len(numbers) > (5 if fractional else MOST_LEVELS)


def _strays(variable: Variable) -> list[Any]:
    """The values whose removal would leave a complete known coding."""
    for family in vocabulary.FAMILIES:
        inside = [word for word in variable.keys if vocabulary.family_of(word) == family]
        if len({vocabulary.side_of(word) for word in inside}) == 2:
            return [variable.label[word] for word in variable.keys if word not in inside]
    return []


def _removal(variable: Variable, values: list[Any]) -> str:
    if variable.in_table:
        return "Drop or add up rows and columns until two of each are left."
    if values:
        return f"If {listed(values)} stands for missing, pass na_values={values!r}."
    return "List any codes for missing in na_values=[...]."


def _choices(keyword: str, variable: Variable) -> str:
    return " or ".join(f"{keyword}={label!r}" for label in variable.label.values())


def _outcome_cure(
    variable: Variable, cases: list[_Level], others: list[_Level], rest: list[_Level]
) -> str:
    if len(variable.keys) <= 2:
        return f"Say which one marks a case: {_choices('event', variable)}."
    left = [each.label for each in rest]
    strays = left if cases and others else [value for value in _strays(variable) if value in left]
    if cases:
        call = f"non_event={[each.label for each in others] + left!r}"
        return (
            f"An outcome has two values. If the rest are not cases, as with deaths from another "
            f"cause, pass {call}, which keeps those people in the study. "
            + _removal(variable, strays)
        )
    return (
        "An outcome has two values. List those that mark a case in event=, and the others in "
        f"non_event=. {_removal(variable, strays)}"
    )


def _exposure_cure(
    variable: Variable, base: _Level | None, chosen: list[_Level], rest: list[_Level], binary: bool
) -> str:
    if len(variable.keys) <= 2:
        return f"Say which one is unexposed: {_choices('reference', variable)}."
    left = [each.label for each in rest]
    if base and chosen:
        return (
            f"Neither reference= nor exposed= names {listed(left)}. Add what counts as exposed to "
            f"exposed=. {_removal(variable, left)}"
        )
    strays = [value for value in _strays(variable) if value in left]
    removal = _removal(variable, strays)
    if binary:
        return f"Two values are needed here, with reference= naming the unexposed one. {removal}"
    if base:
        call = f"reference={base.label!r}, exposed={left!r}"
    else:
        # An example only: with no clue as to the baseline, it must not be ready to paste.
        clues = [each.label for each in rest if each.keys[0] in (0, "no", "never", "none")]
        others = [each.label for each in chosen] + [label for label in left if label not in clues]
        call = (
            f"reference={clues[0]!r}, exposed={others!r}"
            if len(clues) == 1
            else "reference=<the unexposed value>, exposed=[<the others>]"
        )
    return f"{removal} If they are all levels of exposure, say so: {call}."
