"""The errors that reach users. Each front end turns them into a message, without a traceback."""

from __future__ import annotations


class BandlockError(Exception):
    """A job stopped for a known cause, and wrote nothing."""


class InputError(BandlockError):
    """An input, an option or an output path is wrong. The message says which, why, and what to do about it."""


class MissingDependencyError(BandlockError):
    """A library is missing. The message says how to install it."""


class CancelledError(BandlockError):
    """The user stopped the job."""
