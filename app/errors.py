"""The two kinds of failure that a user is told about. They live in the lowest layer, for all to raise."""


class InputError(ValueError):
    """The user's case, files or arguments are wrong. The command line exits with status 2."""


class NumericalError(RuntimeError):
    """A solver failed on valid input. The command line exits with status 1."""


def refuse_newer_format(path: object, version: int, known: int) -> None:
    """Raise an `InputError` if the file at `path` has a later `version` of its format than the one that is `known`."""
    if version > known:
        raise InputError(f"{path} has format version {version}, newer than this dirgnm's {known}: upgrade")
