"""``A + pE = L D U`` with pivots on the diagonal, by the multifrontal method of Duff and Reid.

`analysis` finds the pattern of the factors once for all shifts, `elimination` factorizes for
several shifts in one pass, and `substitution` solves for several columns in one pass. L and Uᵀ are
unit lower triangles with the same pattern.
"""
