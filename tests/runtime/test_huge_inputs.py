"""Inputs whose size hides in a shape, a formula or a pattern, under a small memory limit."""

import _thread
import os
import signal
import subprocess
import sys
import threading
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import bsmodel as bs
from bsmodel.estimators import BlockSparseClassifier
from bsmodel.model.derived import duality
from bsmodel.numerics.fill import factor_bytes
from bsmodel.penalties import ZeroRows, parts_of
from bsmodel.reference import clarabel_call
from bsmodel.runtime.interrupt import interrupts_outside
from bsmodel.runtime.own_process import in_own_process
from bsmodel.terms.atoms import coefficients_in


@pytest.fixture
def limit(monkeypatch):
    """Sets it in megabytes."""
    return lambda size: monkeypatch.setenv("BSMODEL_MEMORY_GB", str(size / 1024))


def denoising(n, **arguments):
    return bs.Problem(sparse.eye_array(n), np.ones(n), **{"penalty": bs.L21(1)} | arguments)


def scattered(m, n, per_row=4):
    rng = np.random.default_rng(0)
    entries = rng.standard_normal(m * per_row), rng.integers(n, size=m * per_row)
    return sparse.csr_array((*entries, per_row * np.arange(m + 1)), (m, n))


def latent_norm():
    groups = [*np.split(scattered(4000, 3000).indices, 4000), *np.arange(3000)[:, None]]
    problem = denoising(3000, penalty=bs.LatentL21(1), groups=[np.unique(g) for g in groups])
    return problem.objective(np.ones(3000))


def many_classes(n_columns, n_classes):
    A, y = sparse.eye_array(600, n_columns), np.arange(600) % n_classes
    return bs.Problem(A, y, penalty=bs.L21(1), fit=bs.Multinomial()).solve()


TOO_LARGE = {
    "in 300 classes": lambda: many_classes(2, 300),
    "an x of 30000 x 50": lambda: many_classes(30000, 50),
    "600 rows in 200": lambda: BlockSparseClassifier().fit(np.eye(600, 2), np.arange(600) % 200),
    "x for 99 signals": lambda: denoising(9000).solve_each(np.ones((9000, 99)), "fista"),
    "a covariance": lambda: bs.L2(covariance=np.eye(500)),
    "TotalVariation": lambda: denoising(27000, penalty=bs.TotalVariation(1, shape=(30, 30, 30))),
    "adm on the": lambda: denoising(8000, penalty=bs.L21(1, on=bs.differences((20, 20, 20)))).solve(
        "adm"
    ),
    "the differences": lambda: bs.differences((10**4,) * 3),
    "the constraints": lambda: denoising(1000, constraints=lambda x: [x <= cp.sum(x)]),
    "the coherence": lambda: bs.theory.block_coherence(np.ones((2, 2000)), 1000),
    "active columns": lambda: bs.theory.irrepresentability(
        sparse.eye_array(1000), None, np.arange(1000) < 300
    ),
    "overlapping groups": latent_norm,
}


@pytest.mark.parametrize("job", TOO_LARGE)
def test_it_is_refused_by_name(job, limit):
    limit(4)
    with pytest.raises(MemoryError, match=f"{job}.* limit is 0.00391 GB.*BSMODEL_MEMORY_GB"):
        TOO_LARGE[job]()


@pytest.mark.parametrize(
    "side",
    [
        lambda x: x - cp.sum(x) / 60,
        lambda x: cp.diff(x, 2),
        lambda x: np.ones((7, 60)) @ x,
        lambda x: np.eye(60) @ x,
        lambda x: x @ bs.differences(60).T,
        lambda x: np.ones((9, 6)) @ x.reshape((6, 10), order="C"),
        lambda x: cp.sum(x.reshape((6, 10), order="C"), axis=0),
        lambda x: cp.multiply(np.arange(1, 61), x),
        lambda x: 2 * cp.hstack([x, x[:5], cp.sum(x)]),
        lambda x: cp.convolve(np.ones(5), x),
    ],
)
def test_the_coefficients_of_a_constraint_are_counted_without_compiling(side):
    expression = side(cp.Variable(60))
    program = cp.Problem(cp.Minimize(0), [expression <= 1])
    count = program.get_problem_data(cp.CLARABEL, solver_opts={})[0]["A"].nnz
    assert count / 1.5 <= coefficients_in(expression) <= 1.5 * count


def test_an_interaction_too_large_to_multiply_out_is_solved_by_products(limit):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"f": np.arange(4000) % 1100, "g": rng.integers(3, size=4000)})
    table["y"] = rng.standard_normal(4000)
    declare = partial(bs.Problem.from_formula, "y ~ C(f) * C(g)", table, penalty=bs.L21(2000))
    usual = declare().solve()
    limit(2)
    lean = declare()
    assert not lean._model.operator.is_in_memory
    result = lean.solve()
    assert result.support
    assert (result.status, result.objective) == ("optimal", pytest.approx(usual.objective, 1e-6))


@pytest.mark.parametrize("solver", ["irm-bp", "fista"])
def test_a_concave_penalty_on_a_huge_group_needs_no_gram_matrix(solver, limit):
    limit(4)
    result = denoising(2500, penalty=bs.MCP(1, 3), groups=2500).solve(solver)
    assert result.x == pytest.approx(1, rel=1e-4)  # its norm is beyond the reach of the penalty


@pytest.mark.parametrize("intercept", [True, False])
def test_many_classes_get_the_same_bound_without_a_matrix_for_each_row(intercept, monkeypatch):
    rng = np.random.default_rng(0)
    fit = bs.Multinomial(weights=np.arange(90) % 7)
    A, y = rng.standard_normal((90, 4)), np.arange(90) % 5
    problem = bs.Problem(A, y, penalty=bs.L21(5), fit=fit, intercept=intercept)
    model, best = problem._model, problem.solve()
    shifts = 0.01 * intercept * rng.standard_normal(5)
    dual = -model.fit.gradient(model.residual(best.x) + shifts)
    joint = duality.DualBound(model)(dual, best.x)
    monkeypatch.setattr(duality, "_JOINT_BLOCK", 0)
    monkeypatch.delattr(duality._PlainBound, "_joint_repair")
    assert duality.DualBound(model)(dual, best.x) == pytest.approx(joint, rel=1e-12)
    assert 0.99 * best.objective < joint <= best.objective


def binary_tree(n):
    identity = sparse.eye_array(n, format="csr")
    return identity[1:] - identity[np.arange(n - 1) // 2]


@pytest.mark.parametrize(
    "rows", [scattered(1500, 3000), bs.differences((30, 30), order=2), binary_tree(20000)]
)
def test_the_size_of_a_sparse_factor_is_foreseen(rows, limit):
    limit(1)
    gram = sparse.csc_array(rows @ rows.T + sparse.eye_array(rows.shape[0]))
    assert 1 / 4 < factor_bytes(gram) / (12 * splu(gram, "MMD_AT_PLUS_A").nnz) < 4


def test_exact_zeros_are_not_worth_a_slow_factorisation(monkeypatch):
    def refuse(matrix):
        raise AssertionError(f"a factorisation of {matrix.shape}")

    D = scattered(8000, 20_000, 6)
    problem = bs.Problem(sparse.eye_array(20_000), np.ones(20_000), penalty=bs.L21(1, on=D))
    zeros = ZeroRows([(parts_of(problem._model.penalty)[0], np.ones(8000, bool))], 20_000)
    monkeypatch.setattr("scipy.sparse.linalg.splu", refuse)
    assert abs(D @ zeros.nearest(np.ones((20_000, 1)))).max() < 1e-10
    tree = binary_tree(20_000)  # whose envelope is as wide, but which has no fill
    assert factor_bytes(sparse.csc_array(tree @ tree.T), most_work=1e9) < 1e7


def test_clarabel_gives_the_same_answer_from_its_own_process(monkeypatch):
    problem = bs.Problem(np.eye(2), [3, 4], penalty=bs.L21(2.5), groups=2)
    monkeypatch.setattr(clarabel_call, "_QUICK_TO_ORDER", -1)
    monkeypatch.setattr(clarabel_call, "interruptibly", None)
    monkeypatch.setattr("bsmodel.runtime.own_process.interruptibly", None)
    assert problem.solve("cvxpy", tol=1e-4).x == pytest.approx([1.5, 2], rel=1e-4)


@pytest.mark.skipif(
    not hasattr(clarabel_call.clarabel.DefaultSolver, "get_info"), reason="it does not tell"
)
def test_clarabel_is_refused_once_its_factor_is_known_to_fill_in(limit, monkeypatch):
    monkeypatch.setattr(clarabel_call, "in_own_process", lambda job, name, remedy: job())
    problem = bs.Problem(scattered(3000, 3000, 6), np.ones(3000), penalty=bs.L21(0.1))
    monkeypatch.setattr("bsmodel.reference.size._BYTES_PER_ENTRY", 0)
    limit(4)
    with pytest.raises(MemoryError, match=r"factorisation of CVXPY's program needs .* 0.00391 GB"):
        problem.solve("cvxpy")


def test_a_process_that_aborts_for_want_of_memory_is_a_refusal():
    dying = "import os; os.write(2, b'memory allocation of 3221225472 bytes failed'); os._exit(134)"
    with pytest.raises(MemoryError, match=r"the job needs about 3 GB.*BSMODEL_MEMORY_GB"):
        in_own_process(partial(exec, dying), "the job", "Ask for less")


@pytest.fixture
def _ctrl_c_interrupts():
    """A shell starts its background jobs with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_ctrl_c_interrupts")
@pytest.mark.skipif(sys.platform == "win32", reason="it signals its parent")
def test_an_interrupt_ends_the_other_process(monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[0]
    )
    endless = f"import os, time; os.kill({os.getpid()}, {int(signal.SIGINT)}); time.sleep(600)"
    with pytest.raises(KeyboardInterrupt):
        in_own_process(partial(exec, endless), "the job", "")
    assert started[0].wait(60) == -signal.SIGKILL


@pytest.mark.usefixtures("_ctrl_c_interrupts")
@pytest.mark.parametrize("goes_on", [False, True])
def test_an_interrupt_waits_until_a_package_that_would_swallow_it_has_returned(goes_on):
    names = {"__name__": "greedy.callbacks", "interrupt": _thread.interrupt_main}
    exec("def call():\n try: interrupt(); sum(n for n in range(99))\n except: pass", names)
    usual, never = signal.getsignal(signal.SIGINT), threading.Event()
    reached = []

    def compile_slowly():
        with interrupts_outside("greedy"):
            names["call"]()
            for _ in range(3000 * goes_on):
                never.wait(0.01)
            reached.append(True)

    with pytest.raises(KeyboardInterrupt):
        compile_slowly()
    assert bool(reached) != goes_on
    assert signal.getsignal(signal.SIGINT) is usual
