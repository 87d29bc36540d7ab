"""From a fit to the sources that users see: their units, error bars and quality."""

import math

import numpy as np

from chirptrack.estimation import levels
from chirptrack.estimation.kernels.fitting import ENVELOPE, NOISE_FLOOR
from chirptrack.estimation.kernels.origin import refer_to_origin
from chirptrack.estimation.pursuit import Pursuit
from chirptrack.estimation.result import Estimate, Source
from chirptrack.estimation.view import reported_deg

# An angle that is not known at all is uniform over the circle.
_MAX_ANGLE_STD_DEG = 360 / math.sqrt(12)


def report(pursuit: Pursuit, scale: float, carrier_hz: float, method: str, refined: bool) -> Estimate:
    """scale is the amplitude that was divided out of the block."""
    model, fit = pursuit.model, pursuit.fit
    if not len(fit.sources):
        return Estimate((), fit.cost / model.samples * scale * scale, method, refined, 1.0)
    residual = pursuit.raw_residual()
    corridors = [model.corridors(residual, source) for source in fit.sources]
    misfits = [levels.misfit_energy(model, corridor) for corridor in corridors]
    noise = model.noise_level(fit)
    if pursuit.misfit is not None:
        # Taking the misfit out took the noise in its corridor too.
        noise /= 1 - min(0.5, sum(map(bool, misfits)) * 2 * model.misfit_bins / model.snapshots)
    elif any(misfits):
        noise = max(min(levels.outer_level(model, corridor, in_beam=False) for corridor in corridors), NOISE_FLOOR)
    # The fit weights the residual by a source's envelope, so a pulse feels only what happens while it is on.
    felt = [
        model.corridors(residual * model.envelope(source), source) if source[ENVELOPE] else corridor
        for source, corridor in zip(fit.sources, corridors, strict=True)
    ]
    disturbances = np.array([levels.error_levels(model, corridor, noise) for corridor in felt])
    values, covariances, phases_rad = refer_to_origin(
        fit.sources, fit.normal, disturbances, model.centroid, model.carrier, model.units
    )
    energies, sources = fit.energies(), []
    steady = [float(model.envelope(source).mean()) ** 2 if source[ENVELOPE] else 1.0 for source in fit.sources]
    rows = zip(
        values.tolist(),
        covariances,
        phases_rad.tolist(),
        fit.amplitudes.tolist(),
        misfits,
        steady,
        strict=True,
    )
    for (angle_deg, *coefficients), covariance, phase_rad, (real, imag, energy), misfit, steadiness in rows:
        angle_std_deg = math.sqrt(max(covariance[0, 0], 0.0))
        doa_deg = reported_deg(model.array, math.radians(angle_deg), min(2 * angle_std_deg, 5.0))
        if doa_deg is None or not energy > 0:
            continue
        if angle_std_deg > _MAX_ANGLE_STD_DEG:
            covariance[0] *= _MAX_ANGLE_STD_DEG / angle_std_deg
            covariance[:, 0] *= _MAX_ANGLE_STD_DEG / angle_std_deg
        matrix = tuple(map(tuple, covariance.tolist()))
        stds = [math.sqrt(max(row[k], 0.0)) for k, row in enumerate(matrix)]
        sources.append(
            Source(
                doa_deg=doa_deg,
                doa_std_deg=stds[0],
                phase_coefficients=tuple(coefficients),
                phase_std=tuple(stds[1:]),
                frequency_hz=carrier_hz + coefficients[0] / (2 * math.pi),
                chirp_rate_hz_per_s=coefficients[1] / math.pi if model.order > 1 else 0.0,
                amplitude=math.hypot(real, imag) * scale,
                phase_rad=math.remainder(math.atan2(imag, real) + phase_rad, 2 * math.pi),
                snr_db=10 * math.log10((real * real + imag * imag) / noise),
                fit_quality=steadiness * energy / (energy + misfit),
                covariance=matrix,
            )
        )
    sources.sort(key=lambda source: -source.amplitude)
    quality = sum(energies) / (sum(energies) + sum(misfits) + 1e-300)
    return Estimate(tuple(sources[: pursuit.wanted]), noise * scale * scale, method, refined, quality)
