import struct

import numpy as np
import pytest

from chirptrack.realtime.ingest import datatypes

CODES = {"f32": "f", "f64": "d", "i32": "i", "i16": "h", "i8": "b", "u32": "I", "u16": "H", "u8": "B"}


def test_every_sigmf_datatype_is_known():
    assert len(datatypes.DTYPES) == len(datatypes.NAMES) == 2 * (6 * 2 + 2)


@pytest.mark.parametrize("layout", ["interleaved", "planar"])
@pytest.mark.parametrize("name", datatypes.DTYPES)
def test_bytes_become_scaled_values(name, layout):
    part, _, order = name[1:].partition("_")
    parts = np.arange(-6, 6).reshape(2, 3, 2)[..., : 2 if name[0] == "c" else 1] / 8
    half = 2 ** (int(part[1:]) - 1)
    codes = parts if part[0] == "f" else (parts * half + (half if part[0] == "u" else 0)).astype(int)
    codes = (codes.swapaxes(0, 1) if layout == "interleaved" else codes).ravel().tolist()
    data = struct.pack(f"{'>' if order == 'be' else '<'}{len(codes)}{CODES[part]}", *codes)

    samples = datatypes.view(memoryview(b"x" + data)[1:], name, 2, layout)  # unaligned, as after a GNU Radio header

    expected = parts @ [1, 1j] if name[0] == "c" else parts[..., 0]
    np.testing.assert_array_equal(datatypes.to_float(samples), expected)
    assert datatypes.from_float(expected, name).tobytes() == samples.tobytes()


def test_small_signals_survive_the_offset_of_32_bit_codes():
    assert datatypes.to_float(np.array([2**31 + 1], "<u4"))[0] == 2.0**-31


def test_encoding_saturates():
    assert datatypes.from_float(np.array([2.0, -2.0]), "ri16_le").tolist() == [32767, -32768]
