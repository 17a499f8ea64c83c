"""Distances, macro images, kinematics, stars and disks."""
