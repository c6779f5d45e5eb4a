import gc
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of other projects' sample files, which is kept beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared"
    if not path.is_dir():
        pytest.skip("other projects' sample files are not beside this checkout")
    return path


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def pytest_collection_finish():
    """Spare each later collection of garbage a walk over all the libraries that were imported."""
    gc.freeze()
