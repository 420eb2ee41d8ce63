"""The storage as equations: its parameters, its grid, and the schemes that discretize it."""
