"""Exceptions. Misuse raises one of these; infeasibility is a result and never raises."""


class ConicastError(Exception):
    """Base of every error that conicast raises on purpose."""


class InputError(ConicastError, ValueError):
    """Data, a file or an option is not valid. The message is one line that names the cause."""


class ModelError(InputError):
    """An expression or a model is ill-formed, or is not convex where it has to be."""


class BackendError(InputError):
    """A backend is unknown or not installed, or refuses a model or an option."""


class NoValueError(ConicastError, LookupError):
    """A result was asked for a value that it does not hold."""
