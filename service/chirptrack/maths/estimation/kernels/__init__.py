"""The compiled hot loops. tests/maths/estimation/test_kernels.py holds plain NumPy versions of them.

Time runs from -1 to 1 across a block, so that every phase coefficient is in radians at any physical scale.

- A *waveform* is (7,) float64: the coefficients of t**0 to t**6, zero above the order.
- A source's *parameters* are (10,): its place (model/manifold.py), then its waveform, whose constant is unused.
- ``envelopes`` is (sources, snapshots), each row of unit mean square, or has no rows if every amplitude is constant.
- *Planar* samples have a first axis of 2, real then imaginary, so that they load as lanes (jit/lanes.py).
- ``beams`` is planar (2, snapshots, beams) float32, padded with silent beams to whole lanes.

Only geometry.py knows what a place means. The others take its delays and their derivatives.
"""
