"""The errors that dirgnm raises on purpose."""

from dirgnm.forward_models.errors import InputError, NumericalError

__all__ = ["InputError", "NumericalError"]
