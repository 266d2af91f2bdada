"""Runs first in each Python of the tests, a fifth of whose time would go into walking Firedrake's objects."""

import gc

gc.set_threshold(50_000)
