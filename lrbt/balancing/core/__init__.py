"""Balanced truncation of a stable system, with no variant. Start reading in `algorithm`."""
