"""Seeded test problems with the truth attached, and the noise laws of the papers.

Every function takes ``seed``, an int or a NumPy generator.
"""

from bsmodel import pickles as _pickles

from .noise import (
    alpha_stable_noise,
    bit_error_noise,
    gaussian_noise,
    generalised_gaussian_noise,
    mixture_noise,
)
from .problems import (
    Dataset,
    block_sparse,
    impulsive,
    isometric_blocks,
    jointly_sparse,
    noiseless_blocks,
    unknown_blocks,
)

__all__ = [
    "Dataset",
    "alpha_stable_noise",
    "bit_error_noise",
    "block_sparse",
    "gaussian_noise",
    "generalised_gaussian_noise",
    "impulsive",
    "isometric_blocks",
    "jointly_sparse",
    "mixture_noise",
    "noiseless_blocks",
    "unknown_blocks",
]
_pickles.publish(globals(), __all__, __name__)
