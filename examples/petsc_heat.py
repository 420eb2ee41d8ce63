"""A heat model of a million states, of which each MPI rank assembles and keeps only its own rows.

    mpirun -n 4 python examples/petsc_heat.py
    mpirun -n 4 python examples/petsc_heat.py --cells 40 -lrbt_pc_type gamg

Options that PETSc reads only as it starts, such as -log_view, must go into PETSC_OPTIONS.

Four silicon dies lie in plastic under a plate of aluminium, which a fan cools from above. The
inputs are their powers in W, and the outputs their mean temperatures in K above the air's. The
block is 40 × 40 × 5 mm, and is cut into cells × cells × cells / 4 finite volumes.
"""

import argparse
import logging
import resource
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

import lrbt

SIZE = np.array([0.04, 0.04, 0.005])  # m
FILM = 500.0  # W/(m² K), on top
#: Plastic, silicon and aluminium: W/(m K), and J/(m³ K).
CONDUCTIVITY, CAPACITY = np.array([0.8, 148.0, 200.0]), np.array([1.7e6, 1.6e6, 2.4e6])


def materials(centres):
    """The material at each of these points, and the number of its die, or −1."""
    x, y, z = centres / SIZE[:, None]
    in_die = (abs(x % 0.5 - 0.25) < 0.1) & (abs(y % 0.5 - 0.25) < 0.15) & (abs(z - 0.3) < 0.1)
    return np.where(z > 0.6, 2, in_die), np.where(in_die, 2 * (x > 0.5) + (y > 0.5), -1)


def assemble(cells, comm):
    """A and E as PETSc's matrices, and this rank's rows of B."""
    shape = np.array([cells, cells, cells // 4])
    n, step = int(shape.prod()), SIZE / shape
    rows = np.arange(n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size)
    places = np.array(np.unravel_index(rows, shape))
    material, die = materials((places + 0.5) * step[:, None])
    k, volume = CONDUCTIVITY[material], step.prod()

    def own_rows(values, columns):
        """The matrix with a list of entries for each row. Zeros are left out."""
        M = sp.csr_array(
            (np.ravel(values, "F"), np.ravel(columns, "F"), len(values) * np.arange(len(rows) + 1)),
            shape=(len(rows), n),
        )
        M.eliminate_zeros()
        M.sort_indices()
        lists = M.indptr.astype(PETSc.IntType), M.indices.astype(PETSc.IntType), M.data
        return PETSc.Mat().createAIJ(((len(rows), n),) * 2, csr=lists, comm=comm)

    links, neighbours = [], []  # in W/K
    for axis in range(3):
        for side in (-1, 1):
            other = places + side * np.eye(3, dtype=int)[:, [axis]]
            inside = (other[axis] >= 0) & (other[axis] < shape[axis])
            beside = CONDUCTIVITY[materials((other + 0.5) * step[:, None])[0]]
            links.append(inside * 2 / (1 / k + 1 / beside) * volume / step[axis] ** 2)
            neighbours.append(np.ravel_multi_index(other, shape, mode="clip"))
    to_air = (places[2] == shape[2] - 1) * step[0] * step[1] / (1 / FILM + step[2] / 2 / k)
    A = own_rows([-sum(links) - to_air, *links], [rows, *neighbours])
    E = own_rows([CAPACITY[material] * volume], [rows])
    B = 1.0 * (die[:, None] == np.arange(4))
    return A, E, B / comm.allreduce(B.sum(axis=0))


def write(folder, A, E, B):
    """The matrices as PETSc's binary files, for: lrbt reduce FOLDER --solver petsc --C B.T"""
    folder.mkdir(exist_ok=True)
    loads = [PETSc.Vec().createWithArray(column.copy(), A.getSizes()[0]) for column in B.T]
    for name, objects in {"A": [A], "E": [E], "B": loads}.items():
        viewer = PETSc.Viewer().createBinary(str(folder / f"{name}.dat"), "w")
        for each in objects:
            each.view(viewer)
        viewer.destroy()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=160, help="along each long side")
    parser.add_argument("--order", type=int, default=30, help="of the reduced model")
    parser.add_argument("--out", help="a file for the reduced model, such as rom.npz")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="only write the matrices")
    arguments, others = parser.parse_known_args()
    PETSc.Options().insertString(" ".join(others))

    comm = PETSc.COMM_WORLD.tompi4py()
    A, E, B = assemble(arguments.cells, comm)
    if arguments.write:
        write(arguments.write, A, E, B)
        return
    if comm.rank == 0:
        logging.basicConfig(format="%(message)s", stream=sys.stdout)
        logging.getLogger("lrbt.petsc").setLevel(logging.INFO)
    start = time.perf_counter()
    rom = lrbt.petsc.reduce(A, B, B.T, E=E, order=arguments.order, progress=sys.stderr.isatty())
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peaks = comm.gather(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    if comm.rank == 0:
        print(f"{A.size[0]:,} states on {comm.size} rank(s) took {seconds:.1f} s")
        print("Peak memory of each rank, in GB:", *(f"{peak / 1e9:.3f}" for peak in peaks))
        print(rom)
        print("Steady temperatures for 1 W in the first die, in K:", rom.transfer(0).real[:, 0])
        if arguments.out:
            lrbt.save(arguments.out, rom)


if __name__ == "__main__":
    main()
