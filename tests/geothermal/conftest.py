import pytest

from lrbt.geothermal import Schedule


@pytest.fixture
def read_plan(tmp_path):
    """`Schedule.read` of a file with the given text."""

    def read(text, encoding="utf-8", **options):
        (tmp_path / "plan.csv").write_bytes(text.encode(encoding))
        return Schedule.read(tmp_path / "plan.csv", **options)

    return read
