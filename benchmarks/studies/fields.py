"""The field of a small model against the full one's, under random power traces."""

import numpy as np

import lrbt
from benchmarks import models, report
from benchmarks.bench import Bench
from lrbt import solvers

#: A trace has so many samples. The full model takes so many steps from one to the next.
_SAMPLES, _STEPS = 20, 4
#: The largest error that is aimed at, as a share of the run's own peak rise.
_AIM = 0.005


def accuracy(bench: Bench) -> report.Findings:
    """board(40) with ``fields=True`` and ``relative_error=1e-3``, for short and long traces."""
    system, rows, targets = lrbt.System(**models.board(40).build()), [], []
    rom = lrbt.reduce(system, relative_error=1e-3, fields=True)
    for seed, length in enumerate((2, 40, 2000)):
        t = np.linspace(0, length, _SAMPLES + 1)
        u = np.random.default_rng(seed).uniform(0, 10, (len(t), system.n_inputs))
        true = full_fields(system, t, u)
        share = abs(rom.states(t, u) @ rom.V.T - true).max() / true.max()
        targets.append(report.at_most(f"{length:g} s", "error over the peak rise", share, _AIM))
        rows.append((f"{length:g} s", f"{true.max():.1f} K", f"{share:.3%}"))
    header = ("trace", "peak rise", "largest error at any node and time")
    title = f"Order {rom.order}, with a `field_error` of {rom.field_error:.1e}:"
    return report.Findings(f"{title}\n\n{report.table(header, rows)}", report.targets(targets))


def full_fields(system: lrbt.System, t: np.ndarray, u: np.ndarray) -> np.ndarray:
    """All states at evenly spaced times, by Alexander's L-stable scheme of second order."""
    h, gamma = (t[1] - t[0]) / _STEPS, 1 - 0.5**0.5
    factors = solvers.create("auto", system.A, system.E).factorize(-1 / (gamma * h))

    def stage(x: np.ndarray, when: float) -> np.ndarray:
        load = system.B @ [np.interp(when, t, power) for power in u.T]
        return -factors.solve((system.E @ x / (gamma * h) + load)[:, None])[:, 0]

    fields = [np.zeros(system.order)]
    for begin in t[:-1]:
        x = fields[-1]
        for now in begin + h * np.arange(_STEPS):
            x = stage(x + (1 - gamma) / gamma * (stage(x, now + gamma * h) - x), now + h)
        fields.append(x)
    return np.array(fields)
