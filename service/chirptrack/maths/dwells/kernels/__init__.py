"""The dwell estimator's compiled loops.

A *motion* is (4,): range, velocity, acceleration and jerk at time zero, in metres and seconds, seen from the centroid
of the virtual array. Phases are in turns unless their name says radians.
"""
