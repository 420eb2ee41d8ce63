"""One file for each library that factorizes A + pE."""
