"""The measurements that a verdict is made from. They are plain numbers, so every check can be tested without images."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto

from ..data.findings import Code, Finding


class Basis(Enum):
    """What the error of a result was measured against."""

    CHECK_POINTS = auto()  # tie points that were held out of the fit
    CONTROL_POINTS = auto()  # a user's ground control points, each left out of the fit in turn
    DEFAULT_METHOD = auto()  # for a published method: the result of the default method
    OTHER_BANDS = auto()  # for a band of a mosaic: the check points that tie it to the other bands


@dataclass(frozen=True)
class LoopClosure:
    """How far from its direct registration a band lands when it is registered by way of a third band."""

    misclosure_px: float
    limit_px: float
    through: str  # the name of the third band


@dataclass(frozen=True)
class MatchEvidence:
    """Whether two images were matched on the right thing. The defaults give no cause for doubt."""

    outlier_fraction: float = 0.0  # the share of clear matches that follow neither the ground nor the cloud
    is_ambiguous: bool = False  # another offset fits almost as well
    dark_offset_px: float = 0.0  # in a mostly bright frame, how far off the darkest parts lie
    loop: LoopClosure | None = None  # None if no third band matches both images
    overlap: float = 1.0  # as a share of the smaller image
    beyond_reference: float = 0.0  # the share of the image that lies outside the reference image
    doubtful_relay: str = ""  # the name of a doubtful band, if that is the only one that this band matches
    off_georeferencing_px: float = 0.0  # how far the result lies from a part that is right as it is georeferenced
    behind_haze_px: float = 0.0  # how far off the ground lies where it shows best through haze
    is_locked_on_detector: bool = False  # it lies at zero shift, and only a fixed pattern says so
    instead_of_ground: str = ""  # "cloud" or "water", if that is all that the images show


@dataclass(frozen=True)
class FitEvidence:
    """How well a transform follows its points. Lengths are in the pixels of the reference or of the mosaic."""

    points: int = 0
    check_points: int = 0
    rmse_px: float | None = None
    ce90_px: float | None = None
    coverage: float | None = None  # the share of the overlap inside the convex hull of the points
    measured_error_px: float = math.inf  # the RMS error against the `basis`
    standard_error_px: float = 0.0  # the predicted RMS error of the transform, which grows where it extrapolates
    basis: Basis = Basis.CHECK_POINTS
    crosswise_information: float = 1.0  # from 0, if all edges run one way, to 1, if they run every way
    model: str = ""
    supported_model: str = ""  # the model that the points support, which differs if the user asked for another
    own_pixels_per_px: float = 1.0  # below 1 for a band that is coarser than the reference
    cloud_parallax_px: float | None = None  # the displacement of cloud against the ground, if points lie on cloud
    has_relief: bool = False  # the frames of a mosaic needed local warps to meet
    outlier_fraction: float = 0.0  # for a frame of a mosaic: the mean over its pairs

    @property
    def error_px(self) -> float:
        """The error that is held against the tolerance."""
        return math.hypot(self.measured_error_px, self.standard_error_px)


@dataclass(frozen=True)
class VerificationEvidence:
    """What an error map shows. The shares are of the area of the ground, unless they say otherwise."""

    error_px: float  # the RMS over the measured cells, in the pixels that the tolerance is in
    measured_cells: int
    verified_share: float  # measured, and within the tolerance
    measured_share: float
    unmatched_share: float  # of the cells with texture in both images, those that match nowhere
    coverage: float  # inside the convex hull of the measured cells
    water_share: float = 0.0  # of the overlap
    off_surface_share: float = 0.0  # of the overlap
    cause: Code = Code.MISALIGNED_GROUND  # what the pattern of the errors suggests
    worst_part: str = ""  # where the error lies, in words such as "mostly at the top"
    unmatched_part: str = ""
    unverified_part: str = ""
    is_on_blocks: bool = False  # the scene is large, and the shares are those of a spread of blocks


@dataclass(frozen=True)
class Evidence:
    fit: FitEvidence
    match: MatchEvidence | None = None  # None if nothing was matched this time, as in a refit
    carried: tuple[Finding, ...] = ()  # the findings of an earlier stage or job, which still hold
    verification: VerificationEvidence | None = None
