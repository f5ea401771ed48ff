import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import bsmodel as bs

BROKEN = r"_$\undefined{$"  # Matplotlib would hide this label, or fail to typeset it
DATA = bs.datasets.block_sparse(40, 24, 3, 2)
PROBLEM = DATA.problem(
    bs.L21(0.2), groups={BROKEN + str(i): rows for i, rows in enumerate(DATA.groups)}
)
RECORDS = [{BROKEN: a, "k": k, "success": a > k} for a in (1, 2) for k in (0, 1)] + [
    {BROKEN: 1, "k": 0}
]
FIGURES = {
    "estimate": lambda ax: bs.plot.estimate(PROBLEM.solve(), DATA.x, 3, ax=ax),
    "convergence": lambda ax: bs.plot.convergence({BROKEN: PROBLEM.solve("fista")}, ax=ax),
    "path": lambda ax: bs.plot.path(PROBLEM.path(n_values=5), ax=ax),
    "validation": lambda ax: bs.plot.validation(PROBLEM.cross_validate(n_values=4), ax=ax),
    "tradeoff": lambda ax: bs.plot.tradeoff(
        [PROBLEM.path(), DATA.problem(bs.L20(1)).path(n_values=4)], DATA.x, ax=ax
    ),
    "thresholding": lambda ax: bs.plot.thresholding(ax=ax),
    "partition": lambda ax: bs.plot.partition(DATA.problem(bs.LOP(0.1, 3)).solve(), ax=ax),
    "image": lambda ax: bs.plot.partition(DATA.problem(bs.LOP(0.1, 3, (4, 6))).solve(), ax=ax),
    "phase_diagram": lambda ax: bs.plot.phase_diagram(RECORDS, BROKEN, "k", ax=ax),
}


def drawn(name):
    return FIGURES[name](Figure().subplots())


@pytest.mark.parametrize("name", FIGURES)
def test_draws_on_the_given_axes_and_changes_no_setting(name, tmp_path):
    before, ax = matplotlib.rcParams.copy(), Figure().subplots()
    assert FIGURES[name](ax) is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    ax.figure.savefig(tmp_path / "figure.png")
    assert dict.__eq__(matplotlib.rcParams, before)


def test_the_figures_show_the_data():
    assert drawn("convergence").get_legend().get_texts()[0].get_text() == BROKEN
    np.testing.assert_array_equal(drawn("phase_diagram").images[0].get_array(), [[1, 1], [0, 1]])
    z, soft = drawn("thresholding").lines[1].get_data()
    np.testing.assert_allclose(soft, np.sign(z) * np.maximum(abs(z) - 1, 0), atol=1e-12)
    spans = drawn("estimate").patches  # polygons before Matplotlib 3.9, and rectangles since
    assert sum(s.get_path().get_extents(s.get_patch_transform()).width for s in spans) == 6
