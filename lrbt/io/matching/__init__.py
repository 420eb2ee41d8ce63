"""From named matrices to a system: which is A, which is B, and which rows belong together."""
