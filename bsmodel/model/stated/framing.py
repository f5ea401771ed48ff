"""Apply the changes of rows and variables that a problem's arguments ask for."""

from dataclasses import replace

from bsmodel.fits import CorrelatedSquares
from bsmodel.model.changes import has_infinite_weights, recoded, whitened, with_real_x
from bsmodel.model.frame import Change, Form, Frame
from bsmodel.model.model import Model


def framed(source: Model, form: Form) -> Model:
    """The model that solvers see: ``source`` itself, or another that carries a `Frame`."""
    model = source
    if form.standardize or has_infinite_weights(model.penalty):
        inner, recoding = recoded(model, form)
        model = changed(recoding.outer, inner, recoding, form)
    if isinstance(model.fit, CorrelatedSquares):
        model = changed(model, *whitened(model, model.fit), form)
    if form.real and model.is_complex:
        model = changed(model, *with_real_x(model), form)
    return model


def changed(outer: Model, inner: Model, change: Change, form: Form | None = None) -> Model:
    """``inner``, with a frame that leads back to the user's problem through one more change."""
    frame = outer.frame or Frame(outer, form or Form(), ())
    return replace(inner, frame=replace(frame, changes=(*frame.changes, change)))
