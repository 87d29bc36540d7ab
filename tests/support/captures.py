"""A radar chip's files, built word by word from the makers' descriptions."""

import json
import struct

import numpy as np

from tests.support.service import merged, write_config

LIGHT_M_S = 299_792_458.0
RATE_HZ, SAMPLES, SWEEPS, RECEIVERS, TRANSMITTERS = 2e6, 64, 16, 4, 2
DWELL_SNAPSHOTS = SWEEPS * TRANSMITTERS * SAMPLES
PAYLOAD_BYTES = 1456

RADAR = {
    "array": {"sensors": RECEIVERS, "spacing_m": 0.0019},
    "input": {"sample_rate_hz": RATE_HZ, "carrier_hz": 77.9e9, "layout": "dca1000", "datatype": "ci16_le"},
    "conditioning": {"conjugate": True},
    "waveform": {
        "kind": "sawtooth",
        "frequency_hz": 77.42e9,
        "bandwidth_hz": 1.92e9,
        "sweep_s": SAMPLES / RATE_HZ,
        "interval_s": 100e-6,
        "dechirped": True,
        "gated": True,
    },
    "dwell": {"sweeps": SWEEPS, "period_s": 0.05, "transmitters_m": [[0, 0], [0, 0.0076]]},
    "estimator": {"order": 1},
}
CFG = """% Platform:xWR18xx
sensorStop
flushCfg
dfeDataOutputMode 1
channelCfg 15 5 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 77 60 7 40 0 0 60 1 64 2000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 16 0 50 1 0
clutterRemoval -1 0
lvdsStreamCfg -1 0 1 0
sensorStart
"""
"""The same radar as `RADAR`, but with Q first."""
INFINEON = {
    "rx_antennas": [1, 2, 3],
    "tx_antennas": [1],
    "start_frequency_Hz": 60e9,
    "end_frequency_Hz": 61_500_000_000,
    "num_chirps_per_frame": 32,
    "num_samples_per_chirp": 64,
    "chirp_repetition_time_s": 400e-6,
    "frame_repetition_time_s": 0.05,
    "sample_rate_Hz": 2e6,
    "mimo_mode": "off",
}


def radar_config(folder, **sections):
    return write_config(folder / "radar.toml", merged(RADAR, sections))


def beats(targets, receivers_m, transmitters_m, *, dwells=3, sweeps=SWEEPS, ramp=(77.42e9, 60e12, 100e-6), seed=0):
    """(dwell, sweep, transmitter, receiver, sample) as a chip's mixer gives them, with positive beats.

    A target is (range, velocity, bearing, elevation, amplitude in codes) at the start. `ramp` is the frequency at the
    first sample, the slope and the interval.
    """
    start_hz, slope_hz_per_s, interval_s = ramp
    shape = dwells, sweeps, len(transmitters_m), len(receivers_m), SAMPLES
    dwell, sweep, turn, _, sample = np.indices(shape, sparse=True)
    within_s = sample / RATE_HZ
    times_s = dwell * 0.05 + (sweep * len(transmitters_m) + turn) * interval_s + within_s
    pairs_m = np.add(np.array(transmitters_m)[:, None], receivers_m)
    values = 4 * np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]
    for range_m, velocity_m_s, *angles_deg, amplitude in targets:
        bearing, elevation = np.radians(angles_deg)
        toward = [np.cos(elevation) * np.cos(bearing), -np.cos(elevation) * np.sin(bearing), np.sin(elevation)]
        delays_s = (2 * (range_m + velocity_m_s * times_s) - (pairs_m @ toward)[..., None]) / LIGHT_M_S
        values += amplitude * np.exp(2j * np.pi * (start_hz + slope_hz_per_s * (within_s - delays_s / 2)) * delays_s)
    return np.rint(values.real) + 1j * np.rint(values.imag)


def scene(**options):
    """A wall close by and a mover, for `RADAR`."""
    line_m = [[0, 0.0019 * m, 0] for m in range(RECEIVERS)]
    return beats([(0.4, 0, -20, 0, 600), (2.5, 1.5, 25, 0, 200)], line_m, [[0, 0, 0], [0, 0.0076, 0]], **options)


def as_stream(cube):
    """(receivers, snapshots), in full scales of 16 bits."""
    return np.moveaxis(cube, 3, 0).reshape(cube.shape[3], -1) / 32768


def capture_bytes(cube, layout, bits=16):
    """What a DCA1000 stores. Real if the cube is."""
    chirps = cube.reshape(-1, *cube.shape[-2:])
    parts = [chirps.real, chirps.imag] if np.iscomplexobj(cube) else [chirps]
    if layout == "dca1000-4-lane":
        lanes = [np.pad(part, ((0, 0), (0, 4 - part.shape[1]), (0, 0))) for part in parts]
        words = np.hstack([part[:, :, n] for n in range(SAMPLES) for part in lanes])
    else:
        parts = parts[::-1] if layout == "dca1000-swapped" else parts
        step = 1 if layout == "planar" else 2
        starts = range(0, SAMPLES, step)
        words = np.hstack([part[:, r, n : n + step] for r in range(cube.shape[-2]) for n in starts for part in parts])
    return (words.astype(np.int64) % (1 << bits)).astype("<u2").tobytes()


def packets(data, kind="file"):
    """With the header of TI's files, that of the wire, or as the records of a pcap."""
    records = []
    for number, start in enumerate(range(0, len(data), PAYLOAD_BYTES), 1):
        payload = data[start : start + PAYLOAD_BYTES]
        length = struct.pack("<I", len(payload)) if kind == "file" else b""
        record = struct.pack("<I", number) + length + start.to_bytes(6, "little") + payload
        records.append(pcap_record(record, 4098) if kind == "pcap" else record)
    return records


PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)


LINK_HEADERS = {1: bytes(12) + b"\x08\x00", 113: bytes(14) + b"\x08\x00", 276: b"\x08\x00" + bytes(18), 101: b""}


def pcap_record(datagram, port, link=1):
    udp = struct.pack(">4H", 1024, port, 8 + len(datagram), 0) + datagram
    frame = LINK_HEADERS[link] + struct.pack(">BBHIBB10x", 0x45, 0, 20 + len(udp), 0, 64, 17) + udp
    return struct.pack("<4I", 0, 0, len(frame), len(frame)) + frame


def write_infineon(folder, codes=None, **changes):
    """A recording's folder; returns its config.json."""
    inner = folder / "RadarIfxAvian_00"
    inner.mkdir(parents=True)
    (inner / "config.json").write_text(json.dumps({"device_config": {"fmcw_single_shape": INFINEON | changes}}))
    (inner / "meta.json").write_text(json.dumps({"description": "BGT60TR13C FMCW Radar Sensor", "adc_resolution": 12}))
    np.save(inner / "radar.npy", np.zeros((1, 3, 32, 64), np.uint16) if codes is None else codes.astype(np.uint16))
    return inner / "config.json"
