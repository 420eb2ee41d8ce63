"""The progress bar for long work."""

import contextlib
import contextvars
from collections.abc import Iterator

from tqdm import tqdm

_open: contextvars.ContextVar[tqdm | None] = contextvars.ContextVar("bar", default=None)


@contextlib.contextmanager
def progress_bar(
    description: str, *, show: bool, total: float = 1.0, delay: float = 0.0
) -> Iterator[tqdm]:
    """A bar on standard error that appears after ``delay`` seconds, and clears itself."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(
        desc=description,
        total=total,
        disable=not show,
        leave=False,
        delay=delay,
        miniters=0,
        bar_format=layout,
    ) as bar:
        token = _open.set(bar)
        try:
            yield bar
        finally:
            _open.reset(token)


def note(text: str, *, done: float = 0.0) -> None:
    """Say what is going on beside the open bar, if there is one, and move it on by ``done``."""
    if (bar := _open.get()) is not None and not bar.disable:
        bar.set_postfix_str(text, refresh=False)
        bar.update(min(done, bar.total - bar.n))
