"""Rational Krylov projection: shifted solves span a basis, and the small system is solved."""
