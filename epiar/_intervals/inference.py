"""Turn a user's `method=` and `measure=` into one method for each measure."""

from collections.abc import Mapping, Sequence

from epiar._core.errors import InputError, unknown
from epiar._designs.sample import Sample
from epiar._intervals import Method, find, offered

MethodChoice = str | Mapping[str, str] | None
Names = str | Sequence[str] | None


def as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def choose(
    sample: Sample, method: MethodChoice, measure: Names, *, keep_all: bool
) -> dict[str, Method]:
    """With `keep_all`, a measure that lacks the named method has its default, not no row."""
    measures = list(sample.measures) if measure is None else as_list(measure)
    if not measures:
        raise InputError("measure is empty. Name some measures, or leave it out for all.")
    if method is None or isinstance(method, Mapping):
        named = {each: find(sample, each, name) for each, name in (method or {}).items()}
        return {each: named.get(each) or find(sample, each) for each in measures}
    if not isinstance(method, str):
        raise InputError(
            f"method must be a name or a dict by measure; got {method!r}. "
            "To see several methods side by side, use compare()."
        )
    if measure is not None:
        return {each: find(sample, each, method) for each in measures}
    choices = {each: offered(sample, each) for each in measures}
    if not any(method in names for names in choices.values()):
        raise unknown("method", method, dict.fromkeys(n for c in choices.values() for n in c))
    return {
        each: names.get(method) or find(sample, each)
        for each, names in choices.items()
        if keep_all or method in names
    }
