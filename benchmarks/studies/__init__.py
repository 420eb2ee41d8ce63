"""The studies, one file for each family.

A study is a function that takes a `Bench`, races solvers on models, and returns
`report.Findings`. To add one, write that function, list it here, and give its figures a pair of
markers in docs/benchmarks.md. What `models` builds shrinks by itself under ``--tiny``; pass any
other size through `tiny.sized`.
"""

from benchmarks.studies import (
    baseline,
    fields,
    flows,
    layers,
    methods,
    mpi,
    operation,
    parameters,
    peers,
    petsc,
    petsc_accuracy,
    shifts,
    solids,
    speed,
    storage,
    structures,
    traces,
)

#: Each study's name on the command line, with its marker in the manual, if any, and its function.
STUDIES = {
    "quick": (None, methods.quick),
    "full": ("methods", methods.full),
    "shifts": (None, shifts.strategies),
    "peer": ("peer", peers.peer),
    "speed": (None, speed.speed),
    "solids": ("solids", solids.growth),
    "large": ("large", solids.others),
    "parameters": ("parameters", parameters.ranges),
    "structures": (None, structures.structures),
    "million": (None, storage.million),
    "growth": (None, storage.growth),
    "layers": (None, layers.speed),
    "profiles": (None, layers.accuracy),
    "grids": ("grids", layers.grid_errors),
    "flows": ("flows", flows.accuracy),
    "fields": ("fields", fields.accuracy),
    "traces": ("traces", traces.speed),
    "operation": (None, operation.speed),
    "baseline": (None, baseline.every_system),
    "mpi": (None, mpi.ranks),
    "petsc": (None, petsc.ranks),
    "ranks": (None, petsc_accuracy.agreement),
}
