"""Beams for any plane layout, and the angle of a waveform found in them."""

import math

import numpy as np

from chirptrack.errors import InputError
from chirptrack.estimation.arrays import Floats, Singles
from chirptrack.estimation.block_model import COARSE, BlockModel, Fit, source_at
from chirptrack.estimation.kernels import beams as kernels
from chirptrack.estimation.transforms import Transform
from chirptrack.estimation.view import reported_deg

MAX_BEAMS = 1024
MAX_BEAM_SAMPLES = 512 * 16_384

# Lobes this close in amplitude to the best may be the true one, given the beams' spacing and the noise.
_RIVAL_SHARE = 0.85
_MAX_RIVALS = 4


class Beamformer:
    """Delay-and-sum beams at the centroid, exact at every frequency of the band.

    The beams cover every angle that the array can tell apart, so that a source outside the field of view is found
    where it is and not in a sidelobe. Only an aperture too large for that keeps to the field of view.
    Neighbouring beams differ by step_rad, as the RMS over the sensors of the phase at the band's top.
    """

    def __init__(self, model: BlockModel, step_rad: float) -> None:
        self._model = model
        limit = min(MAX_BEAMS, MAX_BEAM_SAMPLES // model.snapshots)
        view_rad = tuple(np.radians(model.array.field_of_view_deg))
        for low_rad, high_rad in (model.angles_rad, np.clip(view_rad, *model.angles_rad)):
            self.wraps = high_rad - low_rad > 2 * math.pi - 1e-9
            grid_rad = np.linspace(*((-math.pi, math.pi) if self.wraps else (low_rad, high_rad)), 2049)
            distance = _phase_distance(model, grid_rad)
            self.count = max(3, math.ceil(distance[-1] / step_rad))
            if self.count <= limit:
                break
        else:
            raise InputError(
                f"the array is so many wavelengths wide that it needs {self.count} beams, and {limit} is the limit: "
                "narrow field_of_view_deg, or check speed_m_s, carrier_hz and the positions"
            )
        self._grid_rad, self._grid_beams = grid_rad, distance / distance[-1] * self.count - 0.5
        self.angles_rad = np.interp(np.arange(self.count), self._grid_beams, grid_rad)
        inside = np.array([reported_deg(model.array, angle) is not None for angle in grid_rad[::8]])
        self.share_in_view = float(np.average(inside, weights=np.gradient(distance)[::8]))
        frequencies = np.abs(model.carrier + model.band * np.linspace(-0.5, 0.5, 33))
        self.aperture_rad = float(distance[-1] * frequencies.mean() / frequencies.max())
        """The RMS phase that the beams span, on average over the band: a measure of the independent looks."""

        self._delays = _delays(model, self.angles_rad)
        self._flat = np.ones(model.snapshots, np.float32)
        self._forward = Transform((model.channels, model.snapshots))
        self._inverse = Transform((self.count, model.snapshots), inverse=True)
        self.beams: Singles = self._inverse.result_pairs
        """(beams, 2 * snapshots), interleaved, from the last call of `form`."""

    def form(self, data: Floats, level: float, whiten: bool = False) -> None:
        """Fill `beams`, scaled so that noise of this level has unit power in each."""
        model = self._model
        kernels.interleave(data, 1 / math.sqrt(level * model.channels) / model.snapshots, self._forward.source_pairs)
        self._forward.run()
        gains = self._whitening() if whiten else self._flat
        kernels.steer(self._forward.result, gains, self._delays, model.carrier, self._inverse.source)
        self._inverse.run()

    def _whitening(self) -> Singles:
        """Zero-phase gains that flatten the spectrum, down to 20 dB below its mean."""
        power = np.fft.fftshift((np.abs(self._forward.result) ** 2).mean(0))
        width = max(3, len(power) // 16, 48 // self._model.channels) | 1
        running = np.cumsum(np.r_[0.0, np.pad(power, width // 2, "reflect")])
        smooth = (running[width:] - running[:-width]) / (width * power.mean() + 1e-300)
        return (1 / np.sqrt(np.maximum(smooth, 0.01))).astype(np.float32)

    def scan(self, waveform: Floats, remove: bool = False) -> Floats:
        """The waveform's amplitude in each beam."""
        return kernels.scan(self.beams, waveform, self._model.powers, remove)

    def angle_rad(self, beam: float) -> float:
        """The angle of a fractional beam index."""
        return float(np.interp(beam, self._grid_beams, self._grid_rad))

    def aim(self, data: Floats, waveform: Floats, amplitudes: Floats, steps: int) -> Fit:
        """The best single source in data near this waveform, trying each lobe of its scan that may be the true one."""
        model, fits = self._model, []
        lobes = kernels.lobes(amplitudes, self.wraps, _RIVAL_SHARE).tolist()
        if len(lobes) > _MAX_RIVALS:
            lobes.sort(key=lambda lobe: -lobe[1] * (1 + 0.1 * self._in_view(self.angle_rad(lobe[0]))))
        for beam, _ in lobes[:_MAX_RIVALS]:
            fits.append(model.fit(data, source_at(self.angle_rad(beam), waveform), COARSE, steps))
        if len(fits) == 1:
            return fits[0]
        # Of grating lobes that fit about equally, the field of view says which is meant.
        best = min(fits, key=lambda fit: fit.cost)
        margin = 0.05 * best.energies()[0] + 4 * model.noise_level(best)
        return min(fits, key=lambda fit: fit.cost - margin * self._in_view(fit.sources[0, 0]))

    def _in_view(self, angle_rad: float) -> bool:
        return reported_deg(self._model.array, angle_rad) is not None


def _delays(model: BlockModel, angles_rad: Floats) -> Floats:
    """(angles, sensors), about the centroid."""
    return np.outer(np.sin(angles_rad), model.sensors[1]) - np.outer(np.cos(angles_rad), model.sensors[0])


def _phase_distance(model: BlockModel, angles_rad: Floats) -> Floats:
    top = abs(model.carrier) + model.band / 2
    return np.r_[0, np.cumsum(top * np.diff(_delays(model, angles_rad), axis=0).std(1) + 1e-12)]
