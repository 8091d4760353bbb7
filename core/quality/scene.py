"""What is known about the images before they are matched. It alone decides which checks apply to them."""

from __future__ import annotations

from dataclasses import dataclass

from ..io.raster.band_metadata import BandInfo


@dataclass(frozen=True)
class Scene:
    same_band: bool = False  # the images show the ground through the same filter
    same_time: bool = True  # they are seconds apart, so the ground, its shadows and the clouds have not changed
    same_detector: bool = False  # they share a fixed pattern, which has been taken out of the matched copies
    below_clouds: bool = False  # the camera flew too low to look down on cloud
    in_mosaic: bool = False  # they are frames of a block, which overlap only in part and hold each other in place
    over_surface: bool = False  # they are orthorectified, and what stands off their surface is not ground

    @property
    def may_show_cloud_parallax(self) -> bool:
        """Whether both images can show the same cloud, displaced against the ground."""
        return self.same_time and not self.below_clouds


TWO_DATES = Scene(same_time=False)  # an image, and the reference image that it is georeferenced against


def capture_scene(reference: BandInfo) -> Scene:
    """Return the scene for the bands of one capture."""
    return Scene(below_clouds=reference.is_below_clouds)


def mosaic_scene(frame: BandInfo, *, same_band: bool) -> Scene:
    """Return the scene for a frame of a mosaic and one that overlaps it."""
    return Scene(same_band=same_band, below_clouds=frame.is_below_clouds, in_mosaic=True)
