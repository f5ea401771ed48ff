import copy
import io

import numpy as np
import pandas as pd
import pylops
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import bsmodel as bs
from tests.problems import matrix_free

rng = np.random.default_rng(0)
A = (rng.random((30, 12)) < 0.4).astype(float)  # exact in every dtype, bool included
y = np.round(A @ np.r_[4.0, -3, 5, np.zeros(6), 2, 6, -4] + rng.standard_normal(30))
LABELS = np.arange(12) // 3
NAMES = [f"c{j}" for j in range(12)]
FRAME = pd.DataFrame(A, columns=NAMES)


def declare(**changes):
    return bs.Problem(**{"A": A, "y": y, "penalty": bs.L21(8), "groups": 3} | changes)


def assert_same_answer(**changes):
    for penalty, solver in [(bs.L21(8), "bcd"), (bs.L21(8), "cvxpy"), (bs.L20(5), "ghta")]:
        expected = declare(penalty=penalty, intercept=True).solve(solver)
        assert 0 < len(expected.support) < 4
        result = declare(penalty=penalty, intercept=True, **changes).solve(solver)
        np.testing.assert_allclose(result.x.ravel(), expected.x, atol=1e-5)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "list": lambda v: v.tolist(),
    "int8": lambda v: v.astype(np.int8),
    "float32": lambda v: v.astype(np.float32),
    "longdouble": lambda v: v.astype(np.longdouble),
    "big-endian": lambda v: v.astype(">f8"),
    "object": lambda v: v.astype(object),
    "strided": lambda v: np.repeat(v, 2, axis=0)[::2],
    "reversed": lambda v: v[::-1].copy()[::-1],
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "matrix": lambda v: v.reshape(30, -1).view(np.matrix),
    "unmasked": np.ma.array,
    "frame": pd.DataFrame,
    "nullable": lambda v: pd.DataFrame(v).astype("Int64"),
    "series": lambda v: pd.Series(v) if v.ndim == 1 else FRAME.astype({"c0": bool, "c1": int}),
}


@pytest.mark.parametrize("form", FORMS)
def test_arrays_as_people_bring_them(form):
    given = {"A": FORMS[form](A), "y": FORMS[form](y)}
    before = copy.deepcopy(given)
    assert_same_answer(**given)
    for name, value in given.items():
        np.testing.assert_array_equal(np.asarray(value), np.asarray(before[name]))


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("name", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
def test_every_sparse_format(name, kind):
    assert_same_answer(A=getattr(sparse, f"{name}_{kind}")(A.astype(bool)))


def test_sparse_duplicates_are_summed_in_a_copy():
    plain = sparse.csc_array(A)
    split = sparse.csc_array((plain.data.repeat(2) / 2, plain.indices.repeat(2), 2 * plain.indptr))
    assert_same_answer(A=split)
    assert len(split.data) == split.indptr[-1] == 2 * plain.nnz


@pytest.mark.parametrize(
    "form", [lambda v: v > 0, matrix_free, aslinearoperator, pylops.MatrixMult]
)
def test_bools_and_operators(form):
    assert_same_answer(A=form(A))


@pytest.mark.parametrize("labels", [LABELS + 1.0, np.array(list("abcd"), object)[LABELS]])
def test_what_loadmat_gives(labels):
    file = io.BytesIO()
    savemat(file, {"A": A, "y": y[:, None], "row": y, "labels": labels, "lam": 8.0})
    data = loadmat(file)
    assert_same_answer(A=data["A"], y=data["y"], groups=data["labels"])
    assert declare(y=data["y"]).solve().x.shape == (12, 1)
    assert declare(y=data["row"], penalty=bs.L21(data["lam"])).solve().x.shape == (12,)


WORDS = np.array(["age", "bmi", "site", "smoker"])
MEMBERS = np.arange(12).reshape(4, 3)


@pytest.mark.parametrize(
    ("groups", "support"),
    [
        (np.int64(3), [0, 3]),
        (10 - 2 * LABELS, [4, 10]),
        (WORDS[LABELS].tolist(), ["age", "smoker"]),
        (pd.Categorical(WORDS[LABELS], [*WORDS[::-1], "unused"]), ["age", "smoker"]),
        (pd.Series(WORDS[LABELS], index=NAMES), ["age", "smoker"]),
        (MEMBERS, [0, 3]),
        ([range(3), (3, 4, 5), {6, 7, 8}, np.array([11, 9, 10])], [0, 3]),
        (dict(zip("zyxw", MEMBERS.tolist(), strict=True)), ["z", "w"]),
        (dict(zip("abcd", np.reshape(NAMES, (4, 3)), strict=True)), ["a", "d"]),
        (np.reshape(NAMES, (4, 3)).tolist(), [0, 3]),
        (bs.Groups.from_sizes([3, 3, 3, 3]), [0, 3]),
    ],
)
def test_every_form_of_groups(groups, support):
    result = declare(A=FRAME, groups=groups).solve()
    assert result.support == support
    np.testing.assert_allclose(result.x, declare().solve().x, atol=1e-5)


def test_single_columns_take_the_frames_names():
    assert declare(A=FRAME, groups=None, penalty=bs.L21(60)).solve().support[-1] == "c10"


@pytest.mark.parametrize("penalty", [bs.L21(8), bs.L20(5)])
def test_shuffled_columns(penalty):
    order = np.random.default_rng(1).permutation(12)
    shuffled = declare(A=A[:, order], groups=LABELS[order], penalty=penalty).solve()
    np.testing.assert_allclose(shuffled.x, declare(penalty=penalty).solve().x[order], atol=1e-5)


def test_every_form_of_weights():
    x = np.ones(12)
    groups = dict(b=[0], a=[1, 2, 3, 4], c=range(5, 12))  # noqa: C408
    base = declare(groups=groups, penalty=bs.L21(0)).objective(x)
    for weights, expected in [
        ("sqrt", 12),
        ([5, 0.5, 0], 6),
        ({"c": 0, "a": 3}, 7),
        (pd.Series({"a": 3, "b": 1, "c": 0}), 7),
    ]:
        problem = declare(groups=groups, penalty=bs.L21(1, weights=weights))
        assert problem.objective(x) - base == pytest.approx(expected)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_is_not_copied(order, dtype):
    matrix = np.array(A, dtype, order=order)
    assert np.shares_memory(declare(A=matrix).A, matrix)
    assert matrix.flags.writeable


def spoiled(array, value):
    array = array.astype(type(value) if value is None else float).copy()
    array.flat[3] = value
    return array


def operator(rmatvec):
    return LinearOperator(A.shape, matvec=lambda x: A @ x, rmatvec=rmatvec, dtype=float)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": spoiled(A, np.nan)}, r"A contains NaN \(first at \[0, 3\]\)"),
        ({"A": spoiled(A, np.nan), "y": np.ones(30)}, "A contains NaN"),
        ({"A": spoiled(A, -np.inf), "y": np.full(30, 1j)}, "A contains an infinite"),
        ({"A": A * 1e-200, "y": np.ones(30)}, "A is too small"),
        ({"A": sparse.csr_array(spoiled(A, np.inf))}, "A.data contains an infinite"),
        ({"A": matrix_free(spoiled(A, np.nan))}, "A @ x contains NaN"),
        ({"y": spoiled(y, -np.inf)}, "y contains an infinite"),
        ({"y": spoiled(y, None)}, "y has missing values"),
        ({"y": pd.Series(spoiled(y, np.nan), dtype="Float64")}, "y .*NaN"),
        ({"y": y * 1e200}, "y is too large"),
        ({"A": np.ma.masked_greater(A, 0)}, "A has masked entries"),
        ({"y": np.ma.masked_greater(y, 0)}, "y has masked entries"),
        ({"A": A[0]}, "A must be 2-D"),
        ({"A": A[:0], "y": y[:0]}, "A is empty"),
        ({"A": [[1, 2], [3]]}, "A must be rectangular"),
        ({"A": FRAME.assign(c2="high")}, "has a str in column 'c2'"),
        ({"A": operator(None)}, "no adjoint"),
        ({"A": operator(lambda r: 1.01 * A.T @ r)}, "dot test"),
        ({"y": y[1:]}, r"y must have shape \(30,\)"),
        ({"y": y.astype(str)}, "y must hold numbers"),
        ({"A": FRAME, "y": pd.Series(y)[::-1]}, "index of y disagrees"),
        ({"y": pd.Series(y), "fit": bs.L2(pd.Series(y**2)[::-1])}, "index of weights disagrees"),
        ({"A": FRAME, "groups": pd.Series(LABELS, NAMES[::-1])}, "index of groups disagrees"),
        ({"groups": 5}, "does not divide the 12 columns"),
        ({"groups": 0}, "groups.* at least 1"),
        ({"groups": True}, "groups.* whole number"),
        ({"groups": "abc"}, "groups must be None"),
        ({"groups": [6, 6]}, "2 labels.*from_sizes"),
        ({"groups": spoiled(LABELS, np.nan)}, "missing label"),
        ({"groups": [1, "a"] * 6}, "cannot be sorted"),
        ({"groups": [range(5), range(6, 12)]}, "misses column 5"),
        ({"groups": [range(7), range(6, 12)], "penalty": bs.L20(1)}, "repeats column 6"),
        ({"groups": [range(6), range(6, 13)]}, "only 12 columns"),
        ({"groups": [range(11), [-1]]}, "negative index"),
        ({"groups": [range(12), []]}, "group 1 is empty"),
        ({"groups": [LABELS < 2, LABELS >= 2]}, "whole column indices"),
        ({"groups": {"a": NAMES}}, "need A to be a DataFrame"),
        ({"A": FRAME, "groups": {"a": [*NAMES, "typo"]}}, "'typo', which is not a column"),
        ({"A": pd.DataFrame(A).iloc[:, ::-1], "groups": {"a": range(12)}}, "ambiguous"),
        ({"penalty": bs.L21(1, weights=[1, 2])}, "2 values, but there are 4 groups"),
        ({"penalty": bs.L21(1, weights={"x": 1})}, "'x', which is not a group"),
        ({"penalty": bs.LOP(1, 1, shape=(5, 2))}, "holds 10 entries"),
        ({"penalty": bs.LOP(1, 1, shape=(6, 2), axes=2)}, "distinct axes"),
        ({"penalty": 0.1}, "penalty must be a penalty object"),
        ({"fit": bs.L2}, "the class L2"),
        ({"fit": bs.L2([1, 2])}, "2 weights, but A has 30 rows"),
        ({"ridge": -1}, "ridge must be finite and non-negative"),
        ({"intercept": "no"}, "intercept must be True or False"),
        ({"y": 1j * y, "nonneg": True}, "nonneg needs real data"),
        ({"constraints": []}, "constraints must be a function"),
        ({"constraints": lambda x: None}, "must return a list"),
        ({"constraints": lambda x: [x**2 >= 1]}, "not convex"),
    ],
)
def test_bad_problems_are_refused_with_the_cause(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        declare(**changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bs.L21(-1), "lam must be finite and non-negative, got -1"),
        (lambda: bs.L20(np.nan), "lam must be finite"),
        (lambda: bs.L21("1"), "lam must be a real number"),
        (lambda: bs.L21(1, weights=[1, -1]), "weights must be non-negative"),
        (lambda: bs.L21(1, weights="size"), "weights must be 'sqrt'"),
        (lambda: bs.L2q(1, 0), "q must be finite and positive and at most 1"),
        (lambda: bs.Lp(3), "p must be .* at most 2"),
        (lambda: bs.LOP(1, -1), "alpha must be"),
        (lambda: bs.Groups.from_sizes([2, 0]), "sizes must be a whole number, at least 1"),
    ],
)
def test_bad_terms_are_refused_with_the_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
