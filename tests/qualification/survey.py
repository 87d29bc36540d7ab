"""The survey beside its rivals, and its false alarms: python -m tests.qualification.survey [music|srp|noise]."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys

import numpy as np
from scipy import fft, signal

from tests.support.emitters import OpenAir, RadioBand, circle_m

WIDTH_HZ, OFFSET_HZ, BEARINGS_DEG = 10e3, 17e3, np.arange(-180, 180, 0.1)


def off_deg(one, other):
    return np.abs((np.subtract.outer(one, other) + 180) % 360 - 180)


def peaks_deg(spectrum, grid_deg, count):
    is_peak = (spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1))
    return grid_deg[is_peak][np.argsort(-spectrum[is_peak])[:count]]


def music_deg(band, samples, count):
    """Told the channel and how many share it."""
    channel = fft.fft(samples)[:, np.abs(fft.fftfreq(samples.shape[1], 1 / band.rate_hz) - OFFSET_HZ) < WIDTH_HZ / 2]
    noise = np.linalg.eigh(channel @ channel.conj().T)[1][:, :-count]
    steering = np.exp(-2j * np.pi * (band.carrier_hz + OFFSET_HZ) * band.array.delays_s(BEARINGS_DEG))
    return peaks_deg(-np.linalg.norm(steering @ noise.conj(), axis=1), BEARINGS_DEG, count)


def placed(found_deg, truths_deg, within_deg):
    """The share of the truths that have a bearing this near, and the RMS error of those."""
    errors = np.concatenate([off_deg(truths_deg, np.r_[each, 1e-3 - 180]).min(1) for each in found_deg])
    near = errors[errors < within_deg]
    return len(near) / len(errors), float(np.sqrt(np.mean(near**2))) if len(near) else np.nan


def music():
    print("| Noise 10 kHz wide; its SNR in that band | Survey | MUSIC, told the channel and the count |")
    cases = {"10 dB": [(31.23, 10)], "-10 dB": [(31.23, -10)], "-13 dB": [(31.23, -13)], "-16 dB": [(31.23, -16)]}
    cases |= {f"Two, {gap}° apart, 10 dB": [(31.23, 10), (31.23 + gap, 10)] for gap in (40, 10)}
    for name, emitters in cases.items():
        band, truths_deg = RadioBand(seconds=15), [doa_deg for doa_deg, _ in emitters]
        for doa_deg, snr_db in emitters:
            band.add(band.noise(WIDTH_HZ), OFFSET_HZ, snr_db + 10 * np.log10(WIDTH_HZ / band.rate_hz), doa_deg)
        reports = band.survey().reports
        spans = [(each.info.sample_index, each.info.snapshots // 2) for each in reports]
        theirs = [music_deg(band, band.samples[:, at - half : at + half], len(emitters)) for at, half in spans]
        results = [placed(each, truths_deg, 4) for each in ([report.sources["doa_deg"] for report in reports], theirs)]
        print(f"| {name} |", *(f"{100 * share:.0f} %, {rms_deg:.2f}° |" for share, rms_deg in results))
        (our_share, our_deg), (_, their_deg) = results
        assert emitters[0][1] < -10 or (our_share > 0.95 and our_deg < 1.5 * their_deg), name


def srp_phat_deg(air, samples, count):
    """Told the count, and that the talkers are level. It uses 300 Hz to 7 kHz."""
    frequencies_hz, _, cells = signal.stft(samples, air.rate_hz, nperseg=256)
    grid_deg, is_used = BEARINGS_DEG[::10], (frequencies_hz > 300) & (frequencies_hz < 7000)
    steering = np.exp(2j * np.pi * frequencies_hz[is_used, None, None] * air.array.delays_s(grid_deg))
    beams = steering @ np.exp(1j * np.angle(cells[:, is_used])).transpose(1, 0, 2)
    return peaks_deg((np.abs(beams) ** 2).sum((0, 2)), grid_deg, count)


def srp():
    print("| Talkers | Survey | SRP-PHAT, told the count | Our tracks at the end |")
    for truths_deg in ([-50.3], [-50.3, 60.3], [-50.3, -5.3, 40.3]):
        air = OpenAir(circle_m(4, 0.032), seconds=15)
        for doa_deg, pitch_hz in zip(truths_deg, (110, 160, 210), strict=False):
            air.add(speech := air.speech(pitch_hz), 20, doa_deg).add_echoes(speech, 20, 0.4)
        found = air.survey()
        spans = [(each.info.sample_index, each.info.snapshots) for each in found.reports]
        theirs = [srp_phat_deg(air, air.samples[:, at - half : at + half], len(truths_deg)) for at, half in spans]
        results = [
            placed(each, truths_deg, 10) for each in ([each.sources["doa_deg"] for each in found.reports], theirs)
        ]
        print(
            f"| {len(truths_deg)} |",
            *(f"{100 * share:.0f} %, {rms_deg:.1f}° |" for share, rms_deg in results),
            len(found.tracks),
            "|",
        )
        assert len(found.tracks) == len(truths_deg) and off_deg(truths_deg, found.bearings_deg).min(1).max() < 5


def noise():
    for name, make in (("radio", RadioBand), ("sound", OpenAir)):
        reports = [report for seed in range(10) for report in make(seconds=40, seed=seed).survey().reports]
        alarms = sum(len(report.sources) > 0 for report in reports)
        print(f"{name}: {alarms} of {len(reports)} blocks of noise had a source")
        assert alarms <= 3e-3 * len(reports)


if __name__ == "__main__":
    for check in (music, srp, noise):
        if check.__name__ in sys.argv[1:] or not sys.argv[1:]:
            check()
