"""What every method for Lyapunov equations shares."""
