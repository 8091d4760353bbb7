"""Bandlock: band alignment for QGIS. The Python interface is `bandlock.core`."""

from __future__ import annotations

import sys

# When QGIS reloads a plugin it forgets only the modules that it saw being imported, and the rest would be stale.
for _name in [name for name in sys.modules if name.startswith(f"{__name__}.core")]:
    del sys.modules[_name]


def classFactory(iface: object) -> object:  # noqa: N802
    from .plugin import BandlockPlugin

    return BandlockPlugin(iface)
