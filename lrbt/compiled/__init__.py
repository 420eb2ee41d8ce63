"""Python loops as machine code, which Numba compiles once and later processes load without it.

Starting Numba takes half a second, which is longer than most reductions. Loading kept machine code
takes a twentieth of that. `loop` has the decorator, `cache` keeps the code, and `lanes` lets a loop
work on several columns at once. Only `compiler` and `vectors` import Numba.
"""
