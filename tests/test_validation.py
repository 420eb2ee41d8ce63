import logging
import tomllib
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pymor
import pytest
import scipy.sparse as sp
from pymor.reductors.bt import BTReductor

import lrbt
from lrbt import gallery, validation
from lrbt.cli import main
from lrbt.validation import validate


def random_system(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 12), rng.integers(1, 4), rng.integers(1, 4)
    A, E = rng.normal(size=(2, n, n)) / (3 * n) + [-np.diag(np.arange(1.0, n + 1)), np.eye(n)]
    B, C, D = (rng.normal(size=shape) for shape in [(n, m), (p, n), (p, m)])
    return lrbt.System(A, B, C, D, E)


@pytest.mark.parametrize("seed", range(8))
def test_random_systems_agree(seed):
    result = validate(random_system(seed), offset=0.5 * (seed % 2))
    assert result, result
    assert len(result.checks) == 4


def test_pymors_adi_agrees_quietly(monkeypatch, capfd):
    monkeypatch.setattr(validation, "_DENSE_BELOW", 0)
    level = logging.getLogger("pymor").level
    result = validate(gallery.convection_diffusion(8), 4, method="adi")
    assert "lrbt (adi) against pyMOR" in repr(result)
    assert "(adi)\n" in repr(result)
    assert "order 4" in repr(result)
    assert result.verdict == "agree"
    assert capfd.readouterr() == ("", "")
    assert logging.getLogger("pymor").level == level


def test_a_descriptor_system_agrees():
    plain = random_system(0)
    E = plain.E.copy()
    E[[1, 4]] = 0
    result = validate(lrbt.System(sp.csc_array(plain.A), plain.B, plain.C, plain.D, E))
    assert result, result


@pytest.fixture
def slightly_wrong(monkeypatch):
    """Make lrbt's side of the comparison wrong by one part in 100,000."""

    def balance(system, **options):
        wrong = lrbt.System(system.A, 1.00001 * system.B, system.C, system.D, system.E)
        return lrbt.balance(wrong, **options)

    monkeypatch.setattr(validation, "balance", balance)


@pytest.mark.usefixtures("slightly_wrong")
def test_a_wrong_result_disagrees():
    result = validate(gallery.heat(6))
    assert (bool(result), result.verdict) == (False, "disagree")
    assert result.checks[2].difference == pytest.approx(1e-5, rel=0.01)


def test_an_unconverged_pymor_is_no_yardstick(monkeypatch):
    monkeypatch.setattr(validation, "_DENSE_BELOW", 0)
    monkeypatch.setattr(validation, "_ADI_TOLERANCE", 1e-4)
    result = validate(gallery.heat(6), 2)
    assert (bool(result), result.verdict) == (False, "inconclusive")
    assert "residual" in result.reason


def test_pymor_is_not_trusted_in_states_of_wild_units():
    plain = gallery.convection_diffusion(6)
    units = 10 ** np.random.default_rng(0).uniform(-5, 5, plain.order)
    column = units[:, None]
    assert validate(lrbt.System(plain.A * units / column, plain.B / column, plain.C * units))
    # A diagonal A gives no hint of the units, and pyMOR's residuals are small all the same.
    A = np.diag(-np.arange(1.0, plain.order + 1))
    assert validate(lrbt.System(A, units**2, units**-2)).verdict == "inconclusive"


def test_a_failing_pymor_is_inconclusive(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(BTReductor, "reduce", fail)
    assert "inconclusive. pyMOR failed: SVD did not converge" in repr(validate(gallery.heat(6)))


def test_an_old_pymor_is_named_and_the_extra_rules_it_out(monkeypatch):
    monkeypatch.setattr(pymor, "__version__", "2025.2.1")
    with pytest.raises(lrbt.MissingExtraError, match=r"2026\.1 or later, and 2025\.2\.1 is"):
        validate(gallery.heat(6))
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    assert project["project"]["optional-dependencies"]["pymor"] == ["pymor>=2026.1"]


def test_threads_hide_no_warning_and_leave_the_log_level(monkeypatch):
    reduce, level = BTReductor.reduce, logging.getLogger("pymor").level

    def reduce_and_warn(*arguments):
        warnings.warn("from elsewhere", stacklevel=1)
        return reduce(*arguments)

    monkeypatch.setattr(BTReductor, "reduce", reduce_and_warn)
    with pytest.warns(UserWarning, match="from elsewhere") as caught, ThreadPoolExecutor(4) as pool:
        results = list(pool.map(validate, [gallery.heat(6)] * 8))
    assert all(results)
    assert [str(warning.message) for warning in caught] == ["from elsewhere"] * 8
    assert logging.getLogger("pymor").level == level


def test_the_command_reports_the_verdict_in_its_status(tmp_path, capsys, request):
    lrbt.save(tmp_path / "x.npz", gallery.heat(6))
    assert main(["validate", str(tmp_path / "x.npz"), "--order", "3"]) == 0
    assert "Verdict: agree" in capsys.readouterr().out
    request.getfixturevalue("slightly_wrong")
    assert main(["validate", str(tmp_path / "x.npz")]) == 3
    assert "Verdict: disagree" in capsys.readouterr().out
