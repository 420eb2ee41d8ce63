import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from model_files import assert_holds, example, reduced_example, refusal, write_set
from pymor.models.iosys import LTIModel

import lrbt
from lrbt.io import atomic, load, save, saved, saving
from lrbt.io.formats.text import matrix_market
from lrbt.linalg.matrices import dense

NAMES = ["x.mat", "x.npz", "x.mtx", "x.A", "x/"]


def bits(model):
    """Everything that a model holds, down to the sign of a zero."""
    return type(model), {
        name: None if M is None else (sp.issparse(M), np.shape(M), dense(M).tobytes())
        for name, M in vars(model).items()
    }


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", NAMES)
def test_round_trip_is_bit_for_bit(tmp_path, name):
    path = f"{tmp_path}/{name}"
    awkward = [[-0.0, 5e-324, 1 / 3], [1.7976931348623157e308, 0.1 + 0.2, 2.0**-1022], [1, 2, 3]]
    models = [lrbt.System(awkward, awkward, awkward, awkward), lrbt.System(-1, 1, 1, 2)]
    models += [lrbt.System(sp.csc_array((2, 2)), [1, 2], [3, 4])]
    for seed in range(4):
        models += [lrbt.System(**example(seed, order=seed + 1)), reduced_example(seed)]
    for model in models:  # each over the last, so that leftovers would show
        save(path, model, bases=isinstance(model, lrbt.ReducedSystem))
        assert bits(load(path)) == bits(model)


@pytest.mark.parametrize("name", NAMES)
def test_bases_are_saved_on_request_only(tmp_path, name):
    path, rom = f"{tmp_path}/{name}", reduced_example()
    save(path, rom, bases=True)
    save(path, rom)
    loaded = load(path)
    assert (loaded.V, loaded.W, loaded.error_bound) == (None, None, rom.error_bound)
    assert not list(tmp_path.rglob("*V*"))
    with pytest.raises(lrbt.InputError, match="no bases"):
        save(path, loaded, bases=True)


@pytest.mark.parametrize("name", ["rom.mat", "rom.npz", "rom.mtx"])
def test_files_of_format_1_stay_readable(name):
    rom = load(Path(__file__).parent / "format1" / name)
    assert_holds(rom, {"A": [[-1, 0.5], [0, -2]], "B": [[1], [2]], "C": [[3, 4]], "D": [[0.25]]})
    assert (rom.error_bound, rom.offset, list(rom.hsv)) == (0.125, 0.05, [2, 1, 0.0625])


@pytest.mark.parametrize("name", NAMES)
def test_a_later_format_is_refused(tmp_path, name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saved, "version_of", lambda _: 5)
        save(f"{tmp_path}/{name}", lrbt.reduce(lrbt.gallery.heat(4), 1, input_scale=2))
    assert "format 5" in refusal(f"{tmp_path}/{name}")


@pytest.mark.parametrize("model", [lrbt.System(**example()), reduced_example()])
def test_pymor_and_scipy_read_saved_models(tmp_path, model):
    for name in NAMES:
        save(f"{tmp_path}/{name}", model)
    letters = "ABCD" if model.E is None else "ABCDE"
    for theirs in (
        LTIModel.from_mat_file(tmp_path / "x.mat"),
        LTIModel.from_abcde_files(str(tmp_path / "x")),
        LTIModel.from_files(*(tmp_path / f"x.{letter}.mtx" for letter in letters)),
    ):
        assert_holds(model, dict(zip(letters, theirs.to_matrices(), strict=False)))
    assert_holds(model, scipy.io.loadmat(tmp_path / "x.mat"))
    assert_holds(model, {M: scipy.io.mmread(tmp_path / f"x/{M}.mtx") for M in letters})
    np.testing.assert_array_equal(np.load(tmp_path / "x.npz")["B"], model.B)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
def test_a_failed_write_leaves_the_old_model_whole(tmp_path, name, fault, monkeypatch):
    def fail(file, *_, **__):
        file.write(b"half")
        raise fault

    def fail_last(file, M, notes, write=matrix_market.write):
        (fail if M.shape == (4, 4) else write)(file, M, notes)

    save(f"{tmp_path}/{name}", lrbt.System(**example()))
    before = files(tmp_path)
    monkeypatch.setattr(scipy.io, "savemat", fail)
    monkeypatch.setattr(np.lib.format, "write_array", fail)
    monkeypatch.setattr(matrix_market, "write", fail_last)
    with pytest.raises(fault):
        save(f"{tmp_path}/{name}", reduced_example())
    assert files(tmp_path) == before


@pytest.mark.parametrize("renames", [1, 2, 3])
def test_a_set_cut_off_between_renames_is_refused(tmp_path, renames, monkeypatch):
    done = []

    def replace(*paths, replace=os.replace):
        if len(done) == renames:
            raise KeyboardInterrupt
        done.append(replace(*paths))

    write_set(tmp_path, example(1))
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        save(tmp_path, lrbt.System(**example(2) | {"E": None}))
    assert "not as lrbt saved it" in refusal(tmp_path)


def test_an_edited_set_loses_its_bound(tmp_path):
    rom = reduced_example()
    save(tmp_path / "x.mtx", rom)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert load(tmp_path / "x.C.mtx").error_bound == rom.error_bound
    write_set(tmp_path, {"B": 2 * rom.B}, "x.{}.mtx")
    assert 'A="x.A"' in refusal(tmp_path)
    edited = load(tmp_path, A="x.A")
    assert type(edited) is lrbt.System
    np.testing.assert_array_equal(edited.B, 2 * rom.B)


def test_a_set_saved_beside_its_source_stays_apart(tmp_path):
    matrices = {letter: M for letter, M in example().items() if letter != "D"}
    write_set(tmp_path, matrices, "x.{}")
    shutil.copy(tmp_path / "x.B", tmp_path / "x.V.mtx")  # not ours to remove, nor to read
    save(tmp_path / "x.mtx", reduced_example())
    assert_holds(load(tmp_path / "x.A"), matrices)
    assert load(tmp_path / "x.mtx").V is None
    assert (tmp_path / "x.V.mtx").exists()


@pytest.mark.parametrize(
    ("name", "cause"),
    [("x.csv", "names no format"), ("no/x.mat", "does not exist"), ("no/x.mtx", "does not exist"),
     ("no/x/", "does not exist"), ("folder.mat", "it is a folder")],
)  # fmt: skip
def test_bad_destinations(tmp_path, name, cause):
    (tmp_path / "folder.mat").mkdir()
    with pytest.raises(lrbt.InputError, match=cause):
        saving.check_destination(f"{tmp_path}/{name}")
    with pytest.raises(lrbt.InputError, match=cause):
        save(f"{tmp_path}/{name}", reduced_example())
    assert not files(tmp_path)


def test_replacing_keeps_permissions_and_links(tmp_path):
    plain, target, link = (tmp_path / name for name in ("plain", "target", "link"))
    plain.touch()
    with atomic.replacing(target) as file:
        file.write(b"old")
    assert target.stat().st_mode == plain.stat().st_mode
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic.replacing(link) as file:
        file.write(b"new")
    assert (target.read_bytes(), stat.S_IMODE(target.stat().st_mode)) == (b"new", 0o640)
    assert link.is_symlink()


def test_a_stem_that_names_two_sets_is_refused(tmp_path):
    save(tmp_path / "x.mtx", lrbt.gallery.heat(5))
    save(tmp_path / "x.A", lrbt.gallery.heat(4))
    assert (load(tmp_path / "x.mtx").order, load(tmp_path / "x.A").order) == (16, 9)
    with pytest.raises(lrbt.InputError, match="same matrix"):
        load(tmp_path / "x")


def test_each_loader_points_to_the_other(tmp_path):
    save(tmp_path / "x.mat", lrbt.gallery.heat(4))
    with pytest.raises(lrbt.InputError, match=r"use lrbt\.load"):
        lrbt.geothermal.load(tmp_path / "x.mat")
    with pytest.raises(lrbt.InputError, match=r"Use lrbt\.geothermal\.load"):
        load(next(Path(__file__).parents[1].glob("geothermal/**/model_v1.npz")))
