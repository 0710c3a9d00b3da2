"""Run the benchmarks, or those named, from the top of the checkout. Prints a Markdown table."""

import sys
from importlib import import_module

SUITES = [
    "tabulation",
    "intervals",
    "models",
    "registries",
    "engines",
    "survival",
    "biobank",
    "surveys",
    "burden",
    "mediators",
    "bias",
]

if __name__ == "__main__":
    print("| work | beside | measured | target | met | detail |")
    print("| --- | --- | --- | --- | --- | --- |")
    for suite in sys.argv[1:] or SUITES:
        for row in import_module(f"benchmarks.{suite}").run():
            cells = row.work, row.beside, f"{row.figure:.3g}", *row.verdict, row.detail
            print("|", " | ".join(cells), "|", flush=True)
