"""Transforms, and fitting them to tie points. Positions are (column, row), with pixel centres on integers."""
