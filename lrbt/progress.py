"""The progress bar for long work."""

from tqdm import tqdm


def progress_bar(description: str, *, show: bool, total: float = 1.0) -> tqdm:
    """A bar on standard error that clears itself when closed. Use it as a context manager."""
    return tqdm(
        desc=description,
        total=total,
        disable=not show,
        leave=False,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}",
    )
