"""The compiled hot loops. tests/estimation/test_kernels.py holds a plain NumPy version of each.

Time runs from -1 to 1 across a block, so that every phase coefficient is in radians at any physical scale.

- A *waveform* is (7,) float64: the coefficients of t**0 to t**6, zero above the order.
- A *source* is (8,): the same with its angle in radians in place of the constant term, and then its row in a table of
  envelopes. Row 0 is constant, and every row has unit mean square.
- *Planar* samples have a first axis of 2, real then imaginary, which vectorises where interleaved samples do not.
- ``powers`` is (13, snapshots): row k holds t**k.
- ``sensors`` is (2, sensors): x and y about the centroid, as travel times.
- ``carrier`` is in radians per unit of t.
"""
