"""What makes up a given count when it holds too few polynomials: interferers, and then fits to noise.

Neither has a polynomial phase, so its `fit_quality` is 0 and the error bars of its waveform span the band.
"""

import math
from dataclasses import asdict

import numpy as np

from chirptrack.maths.detections import Interferer, Table, blank_sources, taken
from chirptrack.maths.estimation.block_model import BlockModel

# The standard deviation of what is uniform over a span, as a share of that span.
_UNIFORM = 1 / math.sqrt(12)
# A source that explains this share of its ridge is a polynomial. A piece of a data signal or of its echo explains less.
_WELL_FITTED = 0.9


def made_up(model: BlockModel, fitted: Table, is_noise: np.ndarray, loud: list[Table], count: int) -> Table:
    """So many sources at most, strongest first, from those that were fitted and the rows of `as_source`.

    Polynomials that fit well come first, however faint: they are what a count beside a jammer is meant for.
    """
    noise = [as_noise(model, fitted[[row]]) for row in np.flatnonzero(is_noise)]
    sources = np.concatenate([taken(fitted, np.flatnonzero(~is_noise)), *loud, *noise])
    fits_poorly, is_noise = sources["fit_quality"] < _WELL_FITTED * sources["duty"], sources["is_noise"] == 1
    # Whitening magnifies noise that is fitted in a null, so the amplitudes of noise decide nothing.
    strongest = np.argsort(np.where(is_noise, 0, -sources["amplitude"]), kind="stable")
    chosen = np.argsort(fits_poorly[strongest], kind="stable")[:count]
    return taken(sources, strongest[np.sort(chosen)])


def as_source(model: BlockModel, interferer: Interferer, frequency_hz: float, noise_power: float) -> Table:
    """One row, at the middle of the interferer's power."""
    source = blank_sources(1)
    for name, value in asdict(interferer).items():
        source[name] = math.nan if value is None else value
    source["amplitude"], source["duty"] = math.sqrt(noise_power) * 10 ** (interferer.snr_db / 20), 1.0
    source["phase_rad"] = source["chirp_rate_hz_per_s"] = source["doa_misfit_std_deg"] = 0.0
    source["frequency_hz"] = frequency_hz
    source["phase_coefficients"][:, 0] = math.tau * (frequency_hz - model.carrier_hz)
    return _without_waveform(model, source)


def as_noise(model: BlockModel, source: Table) -> Table:
    """It may lie anywhere in the field of view."""
    low_deg, high_deg = model.manifold.view_deg
    source["is_noise"], source["doa_std_deg"], source["doa_misfit_std_deg"] = 1, _UNIFORM * (high_deg - low_deg), 0.0
    source["elevation_std_deg"] = _UNIFORM * 180 if model.manifold.elevation else math.nan
    source["distance_m"] = source["distance_std_m"] = source["echo_of"] = math.nan
    return _without_waveform(model, source)


def _without_waveform(model: BlockModel, source: Table) -> Table:
    """Each coefficient may move the frequency anywhere in the band, by the end of the block."""
    powers = np.arange(1, model.order + 1)
    source["phase_std"][:, : model.order] = _UNIFORM * model.band / powers / model.half_block_s**powers
    source["covariance"] = np.diag(np.r_[source["doa_std_deg"], source["phase_std"][0]] ** 2)
    source["fit_quality"] = 0.0
    return source
