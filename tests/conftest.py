import importlib.util
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parent.parent

# The checkout can have any name, so it is imported by location.
_spec = importlib.util.spec_from_file_location("spatial_disaggregation", ROOT / "__init__.py")
sys.modules[_spec.name] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules[_spec.name])

settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--without-qgis", action="store_true", help="skip the tests that need QGIS")


def pytest_configure(config):
    if config.getoption("--without-qgis"):
        sys.meta_path.insert(0, SkipsWhatNeedsQgis())


class SkipsWhatNeedsQgis:
    def find_spec(self, name, *_):
        if name in ("qgis", "osgeo"):
            pytest.skip("it needs QGIS", allow_module_level=True)


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("the real data sets are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def qgis():
    from spatial_disaggregation.tools.headless import start_qgis

    return start_qgis()


@pytest.fixture
def town(qgis, tmp_path):
    from running import Town

    return Town(tmp_path)


@pytest.fixture(scope="session")
def clean(qgis, tmp_path_factory):
    """The run that every ordinary input must repeat."""
    from running import Town

    return Town(tmp_path_factory.mktemp("clean")).run()
