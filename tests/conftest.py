import gc
import os

import pytest
import statsmodels.formula
from hypothesis import is_hypothesis_test, settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=8)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=40)


def is_quick(config):
    return config.getoption("markexpr") == "not slow"


def pytest_configure(config):
    settings.load_profile("quick" if is_quick(config) else "thorough")
    # The parallel workers start after this, and should not each have a pool of threads.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """The slow set has the sweeps, and runs every property test again on more examples."""
    for item in items:
        if not is_quick(config) and is_hypothesis_test(getattr(item, "function", None)):
            item.add_marker("sweep")
        if item.get_closest_marker("sweep"):
            item.add_marker("slow")


def pytest_collection_finish():
    # The collector would otherwise search the imported libraries for garbage again and again.
    gc.freeze()
    gc.set_threshold(50_000)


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
