import os

import numpy as np
import pytest
from hypothesis import settings

os.environ["QT_QPA_PLATFORM"] = "offscreen"
# Tests that move HOME still find the compiled kernels.
os.environ.setdefault("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files first, so that the workers finish together."""
    items.sort(key=lambda item: item.path.parent.name != "shipped")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def application():
    from PyQt5 import QtWidgets  # most tests need no Qt

    return QtWidgets.QApplication([])
