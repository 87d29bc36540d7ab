"""The Kalman filter of one angle that is measured at uneven times."""

import math

from chirptrack.maths.earth import wrapped_deg

# The rate is a random process with this spread, and forgets itself in this time, so a long pause cannot fling it far.
_RATE_DEG_PER_S, _MEMORY_S = 2.0, 4.0
# A measurement this many error bars from the prediction shows that the emitter has moved faster than that.
_SURPRISE = 3.0


class DriftingAngle:
    def __init__(self, time_s: float, angle_deg: float, variance: float) -> None:
        self.time_s, self.angle_deg, self.rate_deg_per_s = time_s, angle_deg, 0.0
        self.covariance = variance, 0.0, _RATE_DEG_PER_S**2
        """Of the angle, of it with the rate, and of the rate."""

    def at(self, time_s: float) -> tuple[float, float, tuple[float, float, float]]:
        """The angle, the rate and their covariance. An earlier time counts as the latest measurement's."""
        elapsed = max(0.0, time_s - self.time_s) / _MEMORY_S
        kept, lost = math.exp(-elapsed), -math.expm1(-elapsed)
        reach_s, spread, (angle, both, rate) = _MEMORY_S * lost, _RATE_DEG_PER_S**2, self.covariance
        covariance = (
            angle
            + reach_s * (2 * both + reach_s * rate)
            + spread * _MEMORY_S**2 * max(0, 2 * (elapsed - lost) - lost**2),
            kept * (both + reach_s * rate) + spread * _MEMORY_S * lost**2,
            kept**2 * rate + spread * (1 - kept**2),
        )
        return self.angle_deg + reach_s * self.rate_deg_per_s, kept * self.rate_deg_per_s, covariance

    def update(self, time_s: float, angle_deg: float, variance: float) -> None:
        predicted_deg, rate_deg_per_s, (angle, both, rate) = self.at(time_s)
        miss_deg = wrapped_deg(angle_deg - predicted_deg)
        if (surprise := miss_deg**2 / (_SURPRISE**2 * (angle + variance))) > 1:
            angle, both, rate = surprise * angle, surprise * both, surprise * rate
        total = angle + variance + 1e-18
        self.time_s = max(time_s, self.time_s)
        self.angle_deg = predicted_deg + angle / total * miss_deg
        self.rate_deg_per_s = rate_deg_per_s + both / total * miss_deg
        self.covariance = angle * variance / total, both * variance / total, max(0.0, rate - both**2 / total)
