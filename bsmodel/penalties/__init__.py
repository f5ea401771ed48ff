"""Penalties: a file or a folder for each, beside the protocols in `base`."""

from .ard import ARD, Covariance, whitened
from .ball import L21Ball
from .base import Penalty
from .counting import L20, CountingPenalty, MaxGroups
from .custom import CustomPenalty, UserPenalty
from .group import GroupPenalty
from .l2q import L2q
from .l21 import L21, OverlappingL21
from .latent import LatentL21
from .log_sum import LogSum
from .lop import LOP
from .mcp import MCP
from .mixed_norm import MixedNorm
from .scad import SCAD
from .sparse_group import SparseGroup

__all__ = [
    "ARD",
    "L20",
    "L21",
    "LOP",
    "MCP",
    "SCAD",
    "CountingPenalty",
    "Covariance",
    "CustomPenalty",
    "GroupPenalty",
    "L2q",
    "L21Ball",
    "LatentL21",
    "LogSum",
    "MaxGroups",
    "MixedNorm",
    "OverlappingL21",
    "Penalty",
    "SparseGroup",
    "UserPenalty",
    "whitened",
]
