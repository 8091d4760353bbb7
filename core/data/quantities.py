"""The names of the steps of a calibration, and of the units that they lead to."""

# In the order in which they are applied.
SENSOR_STEPS = ("dark", "bad-pixels", "constant", "filter", "falloff", "field-of-view", "temperature")
STEPS = (*SENSOR_STEPS, "sun", "reflectance", "panel", "line", "terrain", "lens")
ALIGNMENT = "alignment"  # recorded among the steps of a band that was resampled off its sensor's pixels
UNALIGNED = "unaligned"  # and this among those of a band that was stacked with other lenses' without alignment
# The factor that converts each unit to W/m²/sr/nm.
RADIANCE_UNITS = {
    "W/m2/sr/nm": 1.0,
    "W/m2/sr/um": 1e-3,
    "mW/m2/sr/nm": 1e-3,
    "uW/cm2/sr/nm": 1e-2,
    "pW/m2/sr/nm": 1e-12,
}
RADIANCE, RELATIVE_RADIANCE, REFLECTANCE = "W/m2/sr/nm", "relative radiance", "reflectance"
RELATIVE_REFLECTANCE = "relative reflectance"  # it is reflectance times a factor that all bands share
KELVIN, CELSIUS, COUNTS = "K", "degC", "counts"
LIGHT_UNITS = (REFLECTANCE, RELATIVE_REFLECTANCE, RELATIVE_RADIANCE, *RADIANCE_UNITS)
