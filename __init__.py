"""Bandlock: band alignment for QGIS. The Python interface is `bandlock.core`."""

from __future__ import annotations

import sys

# When QGIS reloads a plugin, it unloads only the modules that it saw being imported. Modules of core that were
# imported in another way would keep their old code, so they are unloaded here.
for _name in [name for name in sys.modules if name.startswith(f"{__name__}.core")]:
    del sys.modules[_name]


def classFactory(iface: object) -> object:  # noqa: N802
    """Return the plugin object. QGIS calls this when it loads the plugin."""
    from .plugin import BandlockPlugin

    return BandlockPlugin(iface)
