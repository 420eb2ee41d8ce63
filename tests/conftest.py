import logging
import os
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401, which loads the BLAS that is limited below
from storage_jobs import default_job, no_matplotlib, paper_experiments  # noqa: F401, fixtures
from threadpoolctl import threadpool_limits

os.environ.setdefault("MPLBACKEND", "Agg")
# Otherwise a command's notes would depend on what earlier runs have compiled.
logging.getLogger("lrbt.compiled.loop").disabled = True


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark systems."""
    folder = os.environ.get("LRBT_BENCHMARK_DATA")
    if not folder:
        pytest.skip("LRBT_BENCHMARK_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The oracles work on small matrices, which threads only slow down."""
    with threadpool_limits(1):
        yield
