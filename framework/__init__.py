"""Declare a coordination problem once, solve it on any backend, split it among agents."""

from conicast.expression import Expression  # isort: skip  (first: it settles an import cycle)
from conicast.approximation import Approximation, approximate, refine
from conicast.compiled import Compiled, compile, solve
from conicast.constraints import Constraint
from conicast.errors import BackendError, ConicastError, InputError, ModelError, NoValueError
from conicast.functions import (
    abs2,
    block,
    concatenate,
    diag,
    norm,
    quad_form,
    stack,
    sum_squares,
    trace,
)
from conicast.leaves import Parameter, Variable
from conicast.model import Model
from conicast.registry import list_backends
from conicast.result import Result
from conicast.rewrites import convexify, fix_directions, relax
from conicast.sdpa import read_sdpa, write_sdpa

__version__ = "0.1.0"

__all__ = [
    "Approximation",
    "BackendError",
    "Compiled",
    "ConicastError",
    "Constraint",
    "Expression",
    "InputError",
    "Model",
    "ModelError",
    "NoValueError",
    "Parameter",
    "Result",
    "Variable",
    "abs2",
    "approximate",
    "block",
    "compile",
    "concatenate",
    "convexify",
    "diag",
    "fix_directions",
    "list_backends",
    "norm",
    "quad_form",
    "read_sdpa",
    "refine",
    "relax",
    "solve",
    "stack",
    "sum_squares",
    "trace",
    "write_sdpa",
]
