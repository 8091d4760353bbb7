"""The parts of scripts/compare_with_release.py."""
