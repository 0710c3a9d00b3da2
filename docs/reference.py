"""Write the generated parts of the manual: `python -m docs.reference`, from the top."""

import inspect
import re
from collections.abc import Iterator

import pandas as pd

import epiar
from docs.pages import fill, markdown
from epiar._calls.accessor import Accessor
from epiar._core.checks import DESIGNS
from epiar._intervals.catalogue import listed
from epiar._intervals.registry import ANALYSES

RESULTS = [
    epiar.Result,
    epiar.MatchedResult,
    epiar.TableResult,
    epiar.StratifiedResult,
    epiar.InteractionResult,
    epiar.ModelResult,
    epiar.PublishedResult,
    epiar.ResultCollection,
]
EVERYWHERE = ("wald", "log", "logit", "log_complement", "delta", "bootstrap")


def registry() -> str:
    """One line for each distinct method, with the measures and analyses that it serves."""
    uses: dict[tuple[str, str, str], tuple[dict, dict]] = {}
    for analysis in ANALYSES:
        for design in DESIGNS:
            for offered in listed(analysis, design).values():
                for method in offered.values():
                    if not method.formula:  # a user's own
                        continue
                    measures, places = uses.setdefault(
                        (method.name, method.formula, method.source), ({}, {})
                    )
                    measures[f"`{method.measure}`"] = None
                    place = design if analysis in ("table", "other_estimator") else analysis
                    places[place.replace("_", "-")] = None
    rows = []
    for (name, formula, source), (measures, places) in sorted(uses.items()):
        where = (
            "any analysis" if name in EVERYWHERE else f"{', '.join(measures)}: {', '.join(places)}"
        )
        rows.append((f"`{name}`", where, formula, source))
    return markdown(pd.DataFrame(rows, columns=["Method", "For", "What it is", "Source"]))


def _signature(function: object) -> str:
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(plain))


def _docstring(member: object) -> str:
    """A numpydoc docstring as Markdown."""
    first, *rest = re.split(r"^(\w+)\n-+\n", inspect.getdoc(member).replace("``", "`"), flags=re.M)
    parts = [first.strip()]
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        if heading == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```" if ">>>" in body else body.strip())
            continue
        if heading not in ("Parameters", "Attributes"):
            parts.append(
                f"{heading}: " + re.sub(r"\n    ", "\n", body.strip().replace("\n    ", ". ", 1))
            )
            continue
        items = re.sub(r"^(\S.*?)(?: : (.*))?$", _item, body.strip(), flags=re.M)
        parts.append(f"{heading}:\n\n{items.replace(chr(10) + '    ', chr(10) + '  ')}")
    return "\n\n".join(parts)


def _item(match: re.Match) -> str:
    return f"- `{match[1]}`" + (f" ({match[2]})" if match[2] else "")


def _entry(name: str, member: object, level: int = 3) -> str:
    call = f"```text\n{name}{_signature(member)}\n```\n\n" if inspect.isfunction(member) else ""
    return f"{'#' * level} `{name}`\n\n{call}{_docstring(member)}"


def _members(cls: type, prefix: str, seen: set) -> Iterator[str]:
    """The public members of a class that no earlier entry has described."""
    for base in reversed(cls.__mro__):
        for name in vars(base) if base.__module__.startswith("epiar") else ():
            member = getattr(cls, name)
            if not name.startswith("_") and (name, text := inspect.getdoc(member)) not in seen:
                seen.add((name, text))
                yield _entry(f"{prefix}.{name}", member, 4 if prefix == "res" else 3)


def api() -> str:
    parts, seen = (
        ["## From records", _docstring(Accessor), *_members(Accessor, "df.ar", set())],
        set(),
    )
    for module in (epiar, epiar.planning, epiar.plots, epiar.datasets):
        members = {name: getattr(module, name) for name in module.__all__}
        parts.append(f"## `{module.__name__}`")
        parts += [
            _entry(f"{module.__name__}.{name}", member)
            for name, member in sorted(members.items(), key=lambda item: inspect.isclass(item[1]))
            if not inspect.ismodule(member) and member not in (*RESULTS, Accessor)
        ]
    parts.append("## Results")
    for cls in RESULTS:
        parts += [_entry(cls.__name__, cls), *_members(cls, "res", seen)]
    return "\n\n".join(parts)


GENERATED = {("docs/methods.md", "registry"): registry, ("docs/api.md", "api"): api}

if __name__ == "__main__":
    for (page, block), make in GENERATED.items():
        fill(page, block, make())
