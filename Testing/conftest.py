import os
import zipfile
from pathlib import Path

import pytest
from hypothesis import settings

from fshape.kernels.choice import choose_backend

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real test data."""
    if not os.environ.get("FSHAPE_TEST_DATA"):
        pytest.skip("FSHAPE_TEST_DATA is not set")
    return Path(os.environ["FSHAPE_TEST_DATA"])


@pytest.fixture
def format1(tmp_path):
    """A folder with what the first release stored."""
    with zipfile.ZipFile(Path(__file__).parent / "released/format1/stored.zip") as archive:
        archive.extractall(tmp_path / "format1")
    return tmp_path / "format1"


@pytest.fixture(scope="session", params=["numpy", "numba", "keops"])
def backend(request):
    from fshape import BackendError

    try:
        return choose_backend(request.param)
    except BackendError as error:
        pytest.skip(str(error))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _skip_as_failure((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _skip_as_failure((yield))


def _skip_as_failure(report):
    is_known_shortfall = hasattr(report, "wasxfail")  # these are strict, so one that passes fails the run
    if report.skipped and not is_known_shortfall and os.environ.get("FSHAPE_FORBID_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Nothing may be skipped here: {report.longrepr}"
    return report
