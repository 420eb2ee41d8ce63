"""Cores, threads and MPI ranks."""
