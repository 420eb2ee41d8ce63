"""``fields=True``: a model that is accurate in every state, and not only in its outputs."""
