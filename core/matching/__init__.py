"""Image matching: finding tie points between a fixed image and a moving one.

Start with `image_pyramid` and `sampling_grid`, which resample both images onto the same positions. The default method
then runs `coarse_search` and `coarse_to_fine_correlation` on `orientation_fields`, separates cloud in `cloud_map`, and
repeats `subpixel_matching` in `iterative_refinement`. `global_search` finds an image on a much larger reference.
`ccd_boundaries` and `pushbroom_cloud` serve push-broom scanners. `phase_correlation`, `gradient_correlation` and
`sift_keypoints` are the published methods.

Matching sees filtered copies, never the pixels that are written.
"""
