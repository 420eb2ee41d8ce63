"""The studies, one file for each family.

A study is a function that takes a `Bench`, races solvers on models, and returns Markdown. To add
one, write that function, list it here, and give it a pair of markers in docs/benchmarks.md.
"""

from benchmarks.studies import (
    baseline,
    flows,
    large,
    layers,
    methods,
    mpi,
    operation,
    peers,
    structures,
)

#: Each study's name on the command line, with its marker in the manual and its function.
STUDIES = {
    "quick": ("methods", methods.quick),
    "full": ("methods", methods.full),
    "peer": ("peer", peers.peer),
    "solids": ("solids", large.solids),
    "structures": ("structures", structures.structures),
    "million": ("million", large.million),
    "growth": ("growth", large.growth),
    "layers": ("layers", layers.speed),
    "profiles": ("profiles", layers.accuracy),
    "grids": ("grids", layers.grid_errors),
    "flows": ("flows", flows.accuracy),
    "operation": ("operation", operation.speed),
    "baseline": ("baseline", baseline.every_system),
    "mpi": ("mpi", mpi.ranks),
}
