import contextlib
import json
import os
import stat
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from results.examples import (
    assert_same_front,
    bowls,
    parabolas,
    parabolas_problem,
    thresholds,
)
from scipy.optimize import LinearConstraint

import proxfront as pf

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def path(tmp_path):
    parabolas().save(tmp_path / "front.npz")
    return tmp_path / "front.npz"


def rewrite(path, **changes):
    with np.load(path) as archive:
        entries = dict(archive) | changes
    np.savez(path, **{name: value for name, value in entries.items() if value is not None})


@pytest.mark.parametrize(
    "front",
    [
        parabolas(scale=(-2.0, 1e8), complete=False, metadata={"a": [1, None]}),
        parabolas(1),
        parabolas(0),
        bowls(1, 1),
        bowls(5),
    ],
)
def test_every_field_comes_back(front, tmp_path):
    front.save(tmp_path / "front")
    assert os.listdir(tmp_path) == ["front"]
    assert_same_front(pf.load(str(tmp_path / "front")), front)


@given(st.lists(st.text(st.characters()), min_size=4, max_size=4))
def test_any_text_comes_back(tmp_path_factory, texts):
    path = tmp_path_factory.getbasetemp() / "texts.npz"
    front = parabolas(names=tuple(texts[:2]), variable_names=(texts[2],), message=texts[3])
    front.save(path)
    assert_same_front(pf.load(path), front)


def test_zeros_take_little_room(tmp_path):
    front = thresholds()
    front.save(tmp_path / "front.npz")
    assert (tmp_path / "front.npz").stat().st_size < front.X.nbytes / 20
    assert np.array_equal(pf.load(tmp_path / "front.npz").X, front.X)


def test_the_version_1_file_still_loads():
    front = pf.load(Path(__file__).with_name("version_1.npz"))
    expected = parabolas(
        scale=(1.0, -1.0), names=("cost", "qualité"), variable_names=("dose",), metadata={"run": 7}
    )
    assert_same_front(front, expected)
    assert front.knee().x == [1.0]


def test_numpy_alone_reads_it(path):
    with np.load(path, allow_pickle=False) as archive:
        entries = dict(archive)
    assert (entries["format"], entries["version"]) == ("proxfront.front", 1)
    assert entries["F"][1].tolist() == [0.25, 2.25]
    assert json.loads(entries["text"].item())["names"] == ["f1", "f2"]


def test_metadata_is_json_and_survives_saving_again(path):
    front = parabolas()
    front.save(path, metadata={"seed": np.int64(3), "w": np.ones(2), "file": Path("a.csv")})
    pf.load(path).save(path)
    assert pf.load(path).metadata == {"seed": 3, "w": [1.0, 1.0], "file": "a.csv"}
    assert front.metadata == {}


@pytest.mark.parametrize("metadata", [{"f": len}, {(1, 2): 3}, {"z": np.array([1j])}, "text"])
def test_other_metadata_is_refused(path, metadata):
    with pytest.raises(pf.ProblemError, match="metadata"):
        parabolas(9).save(path, metadata=metadata)
    assert len(pf.load(path)) == 5


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_save_leaves_the_old_file(path, monkeypatch, error):
    def fail(_):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        parabolas(9).save(path)
    assert len(pf.load(path)) == 5
    assert os.listdir(path.parent) == [path.name]


def test_errors_of_the_file_system_name_the_users_path(tmp_path):
    for action in (parabolas().save, parabolas().to_html, pf.load):
        with pytest.raises(FileNotFoundError, match=r"absent.front'$"):
            action(tmp_path / "absent" / "front")
        with pytest.raises(pf.ProblemError, match="name of a file"):
            action(3)


@posix_only
def test_links_and_permissions_are_kept(path):
    path.chmod(0o640)
    link = path.with_name("link")
    link.symlink_to(path)
    parabolas(9).save(link)
    assert link.is_symlink()
    assert len(pf.load(path)) == 9
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_a_file_cut_anywhere_is_refused(path):
    whole = path.read_bytes()
    for length in range(0, len(whole), 5):
        path.write_bytes(whole[:length])
        with pytest.raises(pf.ProblemError, match=r"front\.npz is damaged"):
            pf.load(path)


def test_a_changed_byte_is_never_misread(path):
    whole, expected = path.read_bytes(), parabolas()
    rng = np.random.default_rng(0)
    for place in rng.permutation(len(whole))[:600]:
        changed = bytearray(whole)
        changed[place] ^= rng.integers(1, 256)
        path.write_bytes(changed)
        with contextlib.suppress(pf.ProblemError):  # some bytes, such as dates, do not matter
            assert_same_front(pf.load(path), expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2, "X": None}, "newer proxfront, in format version 2"),
        ({"version": "1"}, "damaged: its version"),
        ({"version": None}, "damaged: version is missing"),
        ({"format": None}, "not a saved front"),
        ({"format": np.arange(3)}, "not a saved front"),
        ({"floors": None}, "damaged: floors is missing"),
        ({"F": np.zeros((4, 2))}, "F has 4 points where there are 5"),
        ({"X": np.zeros((5, 2))}, "X has 2 variables where there are 1"),
        ({"X": np.zeros(5)}, "X is not a 2-D array"),
        ({"X": np.full((5, 1), "a")}, "X is not a 2-D array of float"),
        ({"F": np.full((5, 2), np.nan)}, "not finite"),
        ({"text": b"{"}, "not JSON"),
        ({"text": 3}, "not JSON"),
        ({"text": b"[]"}, "no valid names"),
        ({"text": b'{"names": [1, 2]}'}, "not a list of names"),
    ],
)
def test_a_wrong_entry_is_named(path, changes, message):
    rewrite(path, **changes)
    with pytest.raises(pf.ProblemError, match=message):
        pf.load(path)


def test_a_pickle_inside_is_not_run(path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(path.parent / "ran"),)

    rewrite(path, X=np.array([Marker()]))
    with pytest.raises(pf.ProblemError):
        pf.load(path)
    assert not (path.parent / "ran").exists()


def test_other_files_are_refused(tmp_path):
    (tmp_path / "front.csv").write_text("f1,f2\n0,4\n")
    np.save(tmp_path / "array.npy", np.ones(3))
    np.savez(tmp_path / "arrays.npz", X=np.ones(3))
    for path in tmp_path.iterdir():
        with pytest.raises(pf.ProblemError, match=f"{path.name} is not a saved front"):
            pf.load(path)


def test_the_problem_lets_a_loaded_front_solve(path):
    assert pf.load(path).best("f1", at_most={"f2": 0.36}).x == [1.5]
    front = pf.load(path, parabolas_problem())
    assert front.best("f1", at_most={"f2": 0.36}).x == pytest.approx([1.4])
    assert len(front.refine(9)) == 9


@pytest.mark.parametrize(
    ("objectives", "options", "message"),
    [
        ([lambda x: x[0] ** 2, lambda x: (x[0] - 2.00001) ** 2], {}, r"'f2' was 4 at X\[0\]"),
        ([lambda x: x[0] ** 2, lambda x: np.log(x[0] - 1)], {}, "is now nan"),
        ([lambda x: x[0] ** 2], {}, "objectives was 2, and is now 1"),
        ([lambda x: x[0] ** 2, pf.Maximize(lambda x: (x[0] - 2) ** 2)], {}, "'f2' was minimized"),
        ({"f2": lambda x: (x[0] - 2) ** 2, "f1": lambda x: x[0] ** 2}, {}, "'f2' stands where"),
        (None, {"n_var": 2}, "variables was 1, and is now 2"),
        (None, {"bounds": (0, 1.9)}, r"X\[4\] breaks"),
        (None, {"constraints": [LinearConstraint([[2.0]], 0.1, 9)]}, r"X\[0\] breaks"),
    ],
)
def test_another_problem_is_refused(path, objectives, options, message):
    problem = pf.Problem(objectives, n_var=1) if objectives else parabolas_problem(**options)
    with pytest.raises(pf.ProblemError, match=f"different problem.*{message}"):
        pf.load(path, problem)


def test_rounding_does_not_make_it_another_problem(tmp_path):
    """A perfect fit's loss is all rounding, and that depends on the order of the sums."""
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(30, 4)), rng.normal(size=4)
    pf.pareto_front(pf.Problem([pf.SquaredLoss(A, A @ x)])).save(tmp_path / "front.npz")
    reordered = pf.Problem([pf.SquaredLoss(A[::-1], (A @ x)[::-1])])
    assert pf.load(tmp_path / "front.npz", reordered).X[0] == pytest.approx(x)
