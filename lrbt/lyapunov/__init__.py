"""Lyapunov equations, solved straight to low-rank factors."""

from lrbt.lyapunov.base.solution import LyapunovSolution
from lrbt.lyapunov.solve import solve_lyapunov

__all__ = ["LyapunovSolution", "solve_lyapunov"]
