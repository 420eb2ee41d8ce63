"""The files that the storage's commands write."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from lrbt.errors import InputError
from lrbt.geothermal import Run, Schedule
from lrbt.geothermal.plots import figures
from lrbt.io.atomic import check_writable, replacing


def prepare_folder(folder: Path, names: Iterable[str]) -> None:
    """Find out before the long work whether these files, some of them plots, can be written."""
    figures.load_matplotlib()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = str(error.strerror).lower()
        raise InputError(f"Cannot make the folder {folder}: {cause}. Choose another.") from error
    for name in names:
        check_writable(folder / name)


def write_summary(path: Path, summary: Mapping[str, object]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(summary, indent=2).encode() + b"\n")


def field_times(schedule: Schedule, run: Run) -> list[float]:
    """The end of the first period, of the one that leaves the storage warmest, and of the last."""
    ends = schedule.times[1:]
    warmest = np.argmax(run.outputs["medium"][np.searchsorted(run.t, ends)])
    return [ends[0], ends[warmest], ends[-1]]
