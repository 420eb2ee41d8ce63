"""Measuring a reduced model against the full one."""
