"""Write files so that a failure names them, and a reader or a crash meets either the old file or the new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield `path`, and make any `OSError` of the block name it: that of a full disk names no file by itself."""
    try:
        yield path
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling with the same suffix, which becomes `path` once the block has ended well.

    Any `OSError` names `path`.
    """
    draft = path.with_name(f".draft-{os.getpid()}-{path.name}")
    with writing(path):
        try:
            yield draft
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
