"""Small helpers for all: optional packages, memory, names, progress bars and tables."""
