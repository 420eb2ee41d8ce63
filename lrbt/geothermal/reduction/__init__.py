"""Small models of the storage: `one_flow` for one flow and rest, `every_flow` for a range of flows.

Both build on `galerkin`.
`passive` is the form that makes the second safe. `intermediate` projects the grid onto a model of
that form, and `fit` tunes a smaller one to it on random `plans`.
"""
