"""The kinds of model: first and second order, with algebraic equations, and reduced."""
