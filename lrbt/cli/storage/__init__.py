"""The commands for the geothermal storage, their flags, and what they print and write."""
