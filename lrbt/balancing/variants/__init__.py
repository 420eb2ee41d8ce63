"""Each variant changes the system before the core sees it, and wraps the core's result."""
