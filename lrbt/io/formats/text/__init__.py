"""Matrices in text: one module for each format, and what they share in `lines`."""
