"""The margin that all frames of a mission share, such as that of scanned prints, with its fiducial marks.

A margin's rows or columns are blank from end to end, and give way to the picture at once. Sea or sky along one side is
blank too, so a margin must lie on two opposite sides, and be about as wide in every frame.
"""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..io.raster.frames import Frame
from ..lazy_scipy import ndimage

MOST_FRAMES = 8  # that are looked at
LARGEST_SIDE_PX = 1500  # a larger frame is looked at reduced
BLANK_SPREAD = 0.2  # of the usual spread along a line of the picture
WIDEST_MARGIN = 0.25  # of the side
STEP_SPREADS = 5  # at the margin's end, against the spread within it
SCAN_SLACK = 0.03  # of the side: prints do not lie quite alike on a scanner
SOFT_EDGE_PX = 2
ALIKE_SCATTER = 0.08  # between the frames, against the usual scatter
LEAST_FOR_MARKS = 4  # with fewer frames, much of the ground is alike in all by chance


def shared_border(frames: Sequence[Frame]) -> np.ndarray | None:
    """Return a mask of the border, or None if there is none. The frames must be of one size, and of different shots."""
    box, pictures, margins = frames[0].grid.box, [], []
    reduction = min(max(box.width, box.height) // LARGEST_SIDE_PX + 1, box.width, box.height)
    whole_blocks = Box(0, 0, box.width - box.width % reduction, box.height - box.height % reduction)
    for frame in frames[:: len(frames) // MOST_FRAMES + 1]:
        window = frame.pixels.read(whole_blocks, reduction)
        pictures.append(np.where(window.valid, window.values, 0).astype(np.float32))
        margins.append([_margins(pictures[-1]), _margins(pictures[-1].T)])
        if not np.any(margins[-1]):
            return None
    sides = np.array(pictures[0].shape)[:, None]
    is_shared = ((np.min(margins, 0) > 0) & (np.ptp(margins, axis=0) <= SCAN_SLACK * sides)).all(1, keepdims=True)
    if not is_shared.any():
        return None
    (top, bottom), (left, right) = (np.max(margins, 0) * is_shared).tolist()
    border = np.ones(pictures[0].shape, bool)
    border[top : border.shape[0] - bottom, left : border.shape[1] - right] = False
    if len(pictures) >= LEAST_FOR_MARKS:  # marks and rounded corners reach into the picture, and are alike in all
        scatter = np.std(pictures, 0)
        is_alike = ndimage.binary_opening(scatter < ALIKE_SCATTER * np.median(scatter[~border]), iterations=2)
        border = ndimage.binary_propagation(border, mask=border | is_alike)
    border = ndimage.binary_dilation(border, iterations=SOFT_EDGE_PX)
    return np.asarray(cv2.resize(border.view(np.uint8), (box.width, box.height), interpolation=cv2.INTER_NEAREST) > 0)


def _margins(picture: np.ndarray) -> tuple[int, int]:
    """Return how many rows of margin lie at the top and at the bottom, or zeros unless there are some at both."""
    rows, cols = picture.shape
    # The middle half of each row is free of the other sides' margins, and the median ignores a mark or a caption.
    middle = picture[:, cols // 4 : cols - cols // 4 : cols // 200 + 1]
    spread = np.median(np.abs(middle - np.median(middle, axis=1, keepdims=True)), axis=1)
    is_blank = spread <= BLANK_SPREAD * np.median(spread[rows // 4 : rows - rows // 4])
    widths = []
    for order in (slice(None), slice(None, None, -1)):
        width = int(is_blank[order].argmin())
        if not 0 < width < WIDEST_MARGIN * rows:
            return 0, 0
        inside, outside = middle[order][width + SOFT_EDGE_PX], middle[order][max(width - SOFT_EDGE_PX, 0)]
        # Zeros are a collar without data, which is a gap already.
        if not outside.any() or np.median(np.abs(inside - outside)) <= STEP_SPREADS * np.median(spread[order][:width]):
            return 0, 0
        widths.append(width)
    return widths[0], widths[1]
