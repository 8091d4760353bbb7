"""Registration of an image on a reference over a digital elevation model (DEM), which orthorectifies it.

An image with RPCs has a camera already, but it is biased by metres, and its heights are ellipsoidal while most DEMs'
are not. A satellite's rays are nearly parallel, so that offset in height also moves the whole image alike. One shift or
affine map in the image absorbs both (Grodecki and Dial 2003). Any other image is first placed as if the ground were
flat, and gets a frame camera by resection from its tie points.

The camera is corrected, and not the ground under it, because the DEM lies right on the reference. Matching and
correcting alternate, since more of the image matches once the relief is taken out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.solution import BandResult
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.cameras import Camera, RationalCamera
from ..geometry.grid import Grid
from ..geometry.matches import Matches
from ..geometry.resection import resect
from ..geometry.robust_fitting import FitError, fit
from ..geometry.surfaces import Orthorectification, Surface
from ..geometry.transforms import IDENTITY, Transform
from ..io.raster.frames import Frame
from ..io.raster.grid_mapping import pixel_to_pixel
from ..io.raster.terrain import longitude_latitude_grid, read_surface
from ..matching.image_pyramid import UNMOVED, ImagePyramid, WarpedImage
from .band_results import failed
from .pair import as_given, locate, nearby
from .reference_image import ReferencePlacement, judged_on_reference, refine_on_reference, working_grid_around
from .shift_limit import within_limit

CORRECTIONS = 2  # of the camera; the match after the last gives the result
BIAS_MODELS = ("shift", "affine")
LEAST_COVERED = 0.9  # of the image, by the DEM
SPLINE_MARGIN = 4  # in the DEM's cells


def placed_by_rpcs(image: Frame, camera: RationalCamera, reference: Grid, elevation_model: Frame) -> ReferencePlacement:
    """Return the image where its RPCs put it, not yet matched."""
    degrees = longitude_latitude_grid(camera)
    if not (reference.crs_wkt and elevation_model.grid.crs_wkt):
        raise InputError(f"The RPCs of {image.label} are in degrees, so the reference and the DEM each need a CRS.")
    outline = camera.pixel_to_world(image.grid.box.outline(4), float(camera.offsets[2]))
    on_reference = pixel_to_pixel(degrees, reference, "the reference")(degrees.pixel_to_map.inverse()(outline))
    try:
        grid, to_reference = working_grid_around(reference, on_reference, image.grid.box)
    except FitError as error:
        raise InputError(f"By its RPCs, {image.label} does not overlap the reference.") from error
    to_world = pixel_to_pixel(grid, degrees, image.label).then(degrees.pixel_to_map)
    prior = _over(elevation_model, grid, to_world, camera)
    return ReferencePlacement(grid, to_reference, replace(failed(image, "it was not matched"), prior=prior))


def register_over_terrain(
    image: ImagePyramid,
    references: Sequence[ImagePyramid],
    start: ReferencePlacement,
    elevation_model: Frame,
    model: str,
    tolerance_px: float,
    max_shift_px: float | None,
    feedback: Feedback,
) -> ReferencePlacement:
    """Return the orthorectified placement. `start` is that of the RPCs, or else one that took the ground as flat."""
    grid, first = start.grid, start.band
    peers = [WarpedImage(peer, start.to_reference) for peer in references]
    try:
        if isinstance(first.prior, Orthorectification):
            ortho = first.prior
        elif first.tie_points and first.transform:
            ortho = _resected(elevation_model, grid, first)
        else:
            return start
        _require_cover(ortho, image.frame, grid, elevation_model)
        guess: Transform = ortho
        for done in range(CORRECTIONS + 1):
            feedback.report(done / (CORRECTIONS + 1), "Matching over the terrain")
            searches, limit_px = ([as_given, nearby], None) if done else ([nearby, as_given], max_shift_px)
            pair = refine_on_reference(
                locate(grid, peers[0], image, searches, feedback, guess, limit_px), peers, feedback
            )
            found = pair.registration
            if done < CORRECTIONS:
                points = found.matches[~found.check]
                guess = _corrected(ortho, replace(points, target=guess(points.target)), image.frame.grid.box)
        used = found if model in ("auto", found.fit.model) else found.with_model(model)
    except FitError as error:
        return replace(start, band=replace(failed(image.frame, str(error)), prior=first.transform or first.prior))
    band = judged_on_reference(pair, used, peers[0], tolerance_px, feedback)
    return replace(start, band=within_limit(band, first.prior, max_shift_px))


def _over(elevation_model: Frame, grid: Grid, to_world: Transform, camera: Camera) -> Orthorectification:
    to_surface, surface = _surface_under(elevation_model, grid)
    return Orthorectification(to_world, to_surface, surface, camera)


def _surface_under(elevation_model: Frame, grid: Grid) -> tuple[Transform, Surface]:
    to_surface = pixel_to_pixel(grid, elevation_model.grid, f"the DEM {elevation_model.label}")
    box = Box.around(np.clip(to_surface(grid.box.outline(8)), -1e9, 1e9)).grown(SPLINE_MARGIN)
    if not (box & elevation_model.grid.box).area:
        raise InputError(f"The DEM {elevation_model.path} lies elsewhere than the image. Check its CRS and its tile.")
    return to_surface, read_surface(elevation_model, box)


def _resected(elevation_model: Frame, grid: Grid, flat: BandResult) -> Orthorectification:
    """The camera's world is the working grid, with heights in metres. Raises FitError."""
    to_surface, surface = _surface_under(elevation_model, grid)
    xy, source_xy = (flat.tie_points.xy, flat.tie_points.source_xy) if flat.tie_points else np.zeros((2, 0, 2))
    camera = resect(np.column_stack([xy, surface.height(*to_surface(xy).T)]), source_xy)
    return Orthorectification(IDENTITY, to_surface, surface, camera)


def _corrected(ortho: Orthorectification, points: Matches, image: Box) -> Transform:
    """Return the transform with its camera fitted to points, whose targets are in the image's pixels."""
    if not isinstance(ortho.camera, RationalCamera):
        return replace(ortho, camera=resect(np.column_stack([points.xy, ortho.height(*points.xy.T)]), points.target))
    projected = replace(points, xy=ortho(points.xy))
    start = replace(UNMOVED, transform=IDENTITY.scaling(1, np.median(projected.target - projected.xy, axis=0)))
    return ortho.then(fit(projected, image, image.lattice(8), start, BIAS_MODELS).transform)


def _require_cover(ortho: Orthorectification, image: Frame, grid: Grid, elevation_model: Frame) -> None:
    xy = ortho.smooth_inverse()(image.grid.box.lattice(30))
    xy = xy[grid.box.holds(xy)]
    covered = float(ortho.surface.covers(ortho.to_surface(xy)).mean()) if len(xy) else 1.0
    if covered < LEAST_COVERED:
        raise InputError(
            f"The DEM {elevation_model.path} has heights for only {covered:.0%} of the ground in {image.label}. "
            "Merge it with its neighbouring tiles, or fill its voids."
        )
