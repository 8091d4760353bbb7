"""What is known about the images before they are matched. It alone decides which checks apply to them."""

from __future__ import annotations

from dataclasses import dataclass

from ..io.raster.band_metadata import BandInfo

# Drones fly within a few hundred metres of the ground, and most farmland lies below 2,500 m. A camera that is higher
# above the sea than this may be in an aircraft or a satellite, and so above cloud.
HIGHEST_DRONE_M = 3000.0


@dataclass(frozen=True)
class Scene:
    same_band: bool = False  # the images show the ground through the same filter
    same_time: bool = True  # they are seconds apart, so the ground, its shadows and the clouds have not changed
    same_detector: bool = False  # they share a fixed pattern, which has been taken out of the matched copies
    below_clouds: bool = False  # the camera flew too low to look down on cloud
    in_mosaic: bool = False  # they are frames of a block, which overlap only in part and hold each other in place

    @property
    def may_show_cloud_parallax(self) -> bool:
        """Whether both images can show the same cloud, displaced against the ground."""
        return self.same_time and not self.below_clouds


TWO_DATES = Scene(same_time=False)  # an image, and the reference image that it is georeferenced against


def is_below_clouds(info: BandInfo) -> bool:
    """Whether the frame is from a drone's camera, or was taken at a drone's height. A position alone does not tell."""
    altitude_m = info.position.altitude_m if info.position else None
    return bool(info.capture_id) or (altitude_m is not None and altitude_m < HIGHEST_DRONE_M)


def capture_scene(reference: BandInfo) -> Scene:
    """Return the scene for the bands of one capture."""
    return Scene(below_clouds=is_below_clouds(reference))


def mosaic_scene(frame: BandInfo, *, same_band: bool) -> Scene:
    """Return the scene for a frame of a mosaic and one that overlaps it."""
    return Scene(same_band=same_band, below_clouds=is_below_clouds(frame), in_mosaic=True)
