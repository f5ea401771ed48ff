"""The terms' names and what was learnt from the table reach pickles, paths and plots."""

import pickle
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

import bsmodel as bs

OPEN = """
import pickle, sys
problem, result, new = pickle.load(sys.stdin.buffer)
pickle.dump((problem.predict(result, new), list(problem.groups.labels)), sys.stdout.buffer)
"""


def test_a_pickle_predicts_in_a_new_process(births):
    def halved(values):
        return values / 2

    terms = ["bs(age, df=4)", "halved(np.log(lwt))", "C(origin, contr.sum)", "scale(ftv)"]
    problem = bs.Problem.from_formula(f"bwt ~ {' + '.join(terms)}", births, penalty=bs.L21(100))
    result = problem.solve()
    data = pickle.dumps((problem, result, births[:3]))
    for private in (b"bsmodel.tables", b"bsmodel.model.layout", b"formulaic"):
        assert private not in data
    done = subprocess.run(
        [sys.executable, "-c", OPEN], input=data, stdout=subprocess.PIPE, check=True
    )
    predicted, labels = pickle.loads(done.stdout)
    assert_allclose(predicted, problem.A[:3] @ result.x + result.intercept)
    assert labels == terms


def test_a_path_plots_each_terms_effect_under_its_name(births):
    from matplotlib.figure import Figure

    problem = bs.Problem.from_formula("bwt ~ lwt + origin", births, penalty=bs.L21(1))
    path = pickle.loads(pickle.dumps(problem.path(n_values=5)))
    assert path[-1].to_frame().name.tolist() == ["lwt", "origin[T.other]", "origin[T.white]"]
    ax = bs.plot.path(path, ax=Figure().subplots())
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    shown = {name: line.get_ydata()[0] for name, line in zip(names, ax.lines, strict=True)}
    effects = problem.A * path[-1].x
    assert_allclose(shown["lwt"], np.std(effects[:, 0]))
    assert_allclose(shown["origin"], np.std(effects[:, 1:].sum(axis=1)))


def test_only_logistic_says_that_it_predicts_a_probability(births):
    problem = bs.Problem.from_formula(
        "C(smoke) ~ age", births, penalty=bs.L21(1), fit=bs.Logistic()
    )
    linear = problem.replace(fit=bs.L2())
    assert "probability" not in repr(linear)
    assert "probability" in repr(linear.replace(fit=bs.Logistic()))
