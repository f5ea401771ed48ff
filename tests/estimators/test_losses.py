"""Sample weights and the losses of generalised linear models."""

import numpy as np
import pytest
from sklearn.linear_model import PoissonRegressor, QuantileRegressor

import bsmodel as bs
from bsmodel.estimators import BlockSparseClassifier, BlockSparseRegressor

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.standard_normal((40, 4)), RNG.random(40)
COUNTS = RNG.poisson(np.exp(1 + X[:, 0]))


@pytest.mark.parametrize("loss", [bs.L1(), bs.Lp(1.5), bs.Huber(1), None])
def test_sample_weights_keep_the_proof(loss):
    model = BlockSparseRegressor(loss=loss, tol=1e-7) if loss else BlockSparseClassifier()
    assert model.fit(X, COUNTS if loss else COUNTS > 2, WEIGHTS).result_.status == "optimal"


@pytest.mark.parametrize(
    ("ours", "peer"),
    [
        (BlockSparseRegressor(0, loss=bs.Poisson(), ridge=1), PoissonRegressor(tol=1e-9)),
        (
            BlockSparseRegressor(0.02, loss=bs.Quantile(0.7)),
            QuantileRegressor(quantile=0.7, alpha=0.02),
        ),
    ],
)
def test_predictions_are_those_of_scikit_learn(ours, peer):
    weights = WEIGHTS / WEIGHTS.mean()
    found, expected = (model.fit(X, COUNTS, weights).predict(X) for model in (ours, peer))
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("loss", [bs.Multinomial(), bs.Cox(COUNTS > 0), bs.Poisson(WEIGHTS)])
def test_a_loss_that_predict_cannot_follow_is_refused(loss):
    with pytest.raises(ValueError, match=r"Use bs\.Problem"):
        BlockSparseRegressor(loss=loss).fit(X, COUNTS)
