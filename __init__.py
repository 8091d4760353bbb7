"""Bandlock: band alignment for QGIS. The Python interface is `bandlock.core`."""

from __future__ import annotations


def classFactory(iface: object) -> object:  # noqa: N802
    from .plugin import BandlockPlugin

    return BandlockPlugin(iface)
