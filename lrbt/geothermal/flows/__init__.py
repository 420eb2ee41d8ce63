"""One small model for a range of flows and for rest.

`passive` is the form that makes it safe. `intermediate` projects the grid onto a model of that
form, `fit` tunes a smaller one to it on random `plans`, and `reduction` puts these together.
"""
