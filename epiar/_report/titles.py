"""The names of designs and measures, spelled out."""

from epiar._designs.measures import MEASURES

DESIGN_TITLES = {
    "matched": "Matched case-control study",
    "case_control": "Case-control study",
    "cohort": "Cohort study",
    "cross_sectional": "Cross-sectional study",
}

#: The lines of a summary that pooled results and collections treat apart from the rest.
MODEL, EXPOSURE, VARIANCE, OUTSIDE = "Model", "Exposure", "Variance", "Outside"


def measure_title(measure: str) -> str:
    """The measure spelled out, with its abbreviation if it has one."""
    spelled = MEASURES[measure].title
    return f"{spelled} ({measure})" if len(measure) <= 4 and measure != "risk" else spelled
