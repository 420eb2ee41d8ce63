"""Reduced models in the formats of other simulators."""
