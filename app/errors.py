"""The two kinds of failure that a user is told about. They live in the lowest layer, for all to raise."""


class InputError(ValueError):
    """The user's case, files or arguments are wrong. The command line exits with status 2."""


class NumericalError(RuntimeError):
    """A solver failed on valid input. The command line exits with status 1."""
