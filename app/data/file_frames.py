"""The frames of one file, whatever its format."""

from pathlib import Path

from dirgnm.data.array_frames import ArrayFrames
from dirgnm.data.feeds import Feed, FileFeed
from dirgnm.data.formats import detect_format
from dirgnm.data.sheets import read_sheet
from dirgnm.data.source import Request, Source
from dirgnm.data.text_frames import TextFrames


def open_file(path: Path, request: Request, final: bool) -> Source:
    """The reader for a file. It raises `IncompleteError` while the file is too short to tell."""
    kind = detect_format(path, final)
    if kind == "text":
        return TextFrames(FileFeed(path, request.options), request)
    if kind == "xlsx":
        return TextFrames(Feed(str(path), read_sheet(path, request.options, request.key)), request)
    return ArrayFrames(path, kind, request)
