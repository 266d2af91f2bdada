"""The inbox without a case, for frames of `size` values."""

from dirgnm.data.options import ReadOptions
from dirgnm.data.request import Request
from dirgnm.inbox.inbox import Inbox, finished_frames


def _request(size, names, options, protocol):
    return Request(size, None if names is None else tuple(names), options or ReadOptions(), protocol)


def open_frames(paths, size, names=None, options=None, protocol=None, follow=False):
    request = _request(size, names, options, protocol)
    inbox = Inbox(paths, request.options, follow=follow)
    inbox.expect(request)
    return inbox


def read_frames(paths, size, names=None, options=None, protocol=None):
    """The values of every frame of finished data."""
    return (frame.values for frame in finished_frames(paths, _request(size, names, options, protocol)))
