"""A fast route for fine grids: a few profiles stand for all the rows of a uniform layer."""
