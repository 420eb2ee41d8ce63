import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark systems."""
    folder = os.environ.get("LRBT_BENCHMARK_DATA")
    if not folder:
        pytest.skip("LRBT_BENCHMARK_DATA is not set")
    return Path(folder)
