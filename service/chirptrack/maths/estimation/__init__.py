"""From one block of samples to its sources. Equation numbers are those of the paper (docs/chirps.md).

Start with algorithms/, which holds the paper's two algorithms. They are written in terms of:

- `PlanarBlock` and `Fit` (fit.py): the samples, and a set of sources fitted to them jointly;
- a `Search` (searches/), which proposes the strongest source in a residual;
- a `Count` (counting/), which accepts or refuses it, and says when to stop;
- a `Noise` (noise/): what else is in the block, and how to whiten it.

A source's *ridge* is its instantaneous frequency against time, and a *corridor* is a band that follows the ridge.
"""
