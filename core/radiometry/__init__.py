"""Brightness: defects, tone balancing and calibration."""
