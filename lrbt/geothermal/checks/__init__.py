"""How far a result can be trusted: against the full model, a finer grid, and the memory."""
