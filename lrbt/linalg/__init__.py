"""Linear algebra that solves nothing: checked matrices, scaling, the pencil, tall factors."""
