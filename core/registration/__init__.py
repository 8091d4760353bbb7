"""Image registration: the stages for one pair of images, and the solution for all the images of a job."""
