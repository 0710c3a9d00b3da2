import pytest
import statsmodels.formula
from hypothesis import settings

settings.register_profile("repeatable", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("repeatable")


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    """Run a test under each of statsmodels' formula engines."""
    options = getattr(statsmodels.formula, "options", None)
    if request.param == "formulaic":
        pytest.importorskip("formulaic")
        if options is None:
            pytest.skip("this statsmodels has only patsy")
    if options is not None:
        monkeypatch.setattr(options, "formula_engine", request.param)
    return request.param
