"""Telling a file's format by its first bytes. Taken for bare samples, a header gives wrong bearings and no error."""

import re
import zipfile
import zlib
from pathlib import Path

from chirptrack.errors import InputError

_OPENING_BYTES = 1024
_READ: dict[str, bytes] = {
    "sound": rb"RIF[FX]....WAVE|RF64|BW64|riff\x2e\x91|FORM....AIF[FC]|caff|fLaC|OggS|"
    rb"\.snd|dns\.|ID3[\x02-\x04]\x00|NIST_1A|Creative Voice|PVF1\n| paf|fap |2BIT",
    "NumPy": rb"\x93NUMPY",
    "HDF5": rb"(.{512})?\x89HDF\r\n",
    "MATLAB": rb"MATLAB \d\.\d MAT-file|.{124}(\x00\x01IM|\x01\x00MI)",
    "SigMF": rb'(\xef\xbb\xbf)?\s*\{.*"core:',
    "SigMF archive": rb"PK\x03\x04|\x1f\x8b\x08|\xfd7zXZ\x00|.{257}ustar",
    "GNU Radio": rb"[\x07\x09]\x07\x02\x00.(version|rx_rate|rx_time|size|type|cplx|strt|bytes)",
    "Heimdall": rb"\x5a\xb9\xf7\x2b",
    "pcap": rb"\xd4\xc3\xb2\xa1|\x4d\x3c\xb2\xa1",
}
_CONVERT, _UNPACK = "save its samples as SigMF, WAV or .npy", "unpack it first"
_REFUSED = (
    (rb"BZh[1-9]1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18", "a compressed archive", _UNPACK),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file itself with git lfs pull"),
    (rb"\n\r\r\n....(\x4d\x3c\x2b\x1a|\x1a\x2b\x3c\x4d)", "a pcapng capture", "convert it with editcap -F pcap"),
    (rb"\x02\x01\x04\x03\x06\x05\x08\x07", "a TI demo's point cloud", "capture the raw samples with a DCA1000"),
    (
        rb"(\xdc\x0a\xda\x0c|\xc9\x0c\xcc\x09){2}",
        "a capture with TI's HSI headers",
        "use lvdsStreamCfg -1 0 1 0",
    ),
    (rb"MCHQ", "a Heimdall 2 stream", "pass it through the Kraken bridge, and use `chirptrack record`"),
    (rb".{9}\x6a\x62\x1e\x00[\x00\x01]\x00", "a stream of DIFI packets", "send it to the VITA 49 bridge"),
    (rb"\xf0\x5f\x01.{11}\x00{5}", "a stream of GNU Radio's ZeroMQ messages", "save the samples with a File Sink"),
    (rb"BLUE(EEEI|IEEE)", "a Midas BLUE file", _CONVERT),
    (rb"TDSm", "a LabVIEW TDMS file", _CONVERT),
    (rb"\{TYPE:", "a Rohde & Schwarz waveform", _CONVERT),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _CONVERT),
    (rb"SIMPLE  =", "a FITS file", _CONVERT),
    (rb"#ROSBAG|\x89MCAP", "a ROS bag", _CONVERT),
    (rb"SQLite format|PAR1|ARROW1|\xd0\xcf\x11\xe0", "a database or a table", _CONVERT),
    (rb"\x80[\x04\x05]\x95....\x00{4}|\x80[\x02\x03].{0,40}cnumpy", "a Python pickle", _CONVERT),
    (
        rb"....ftyp|\x1a\x45\xdf\xa3|RIFF....AVI |wvpk|\x30\x26\xb2\x75",
        "video or sound that we cannot decode",
        _CONVERT,
    ),
    (rb"RIF[FX]|FORM", "a damaged or unusual RIFF or IFF file", _CONVERT),
    (
        rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]|GIF8[79]a|%PDF-|\x7fELF",
        "a picture, a document or a program",
        "name a recording",
    ),
    (
        rb"(?=.*[\n,])(\xef\xbb\xbf)?([\t\n\r -~]|[\xc2-\xdf][\x80-\xbf]){16,}\Z|\xff\xfe([\t\n\r -~]\x00){16}",
        "text",
        _CONVERT,
    ),
)
# Formats that have no sure signature, and names that promise one.
_BY_SUFFIX: dict[str, str] = {".mp3": "sound", ".mat": "MATLAB", ".npy": "NumPy"}
_NEVER_BARE = {
    *(".wav", ".flac", ".ogg", ".m4a", ".aac", ".aif", ".aiff", ".w64", ".caf", ".npz", ".h5", ".hdf5"),
    *(".csv", ".txt", ".toml", ".json", ".zip", ".gz", ".xz", ".tar", ".sdriq", ".pkl", ".vrt"),
}
_SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf-collection")


def identify(path: Path) -> str:
    """A key of `_READ`, "NumPy archive" or "bare". Raises InputError for a format that we know and do not read."""
    suffix = path.suffix.lower()
    if suffix in _SIGMF_SUFFIXES:
        return "SigMF"
    with path.open("rb") as file:
        opening = file.read(_OPENING_BYTES)
    for kind, signature in _READ.items():
        if re.match(signature, opening, re.DOTALL):
            return "NumPy archive" if opening.startswith(b"PK") and _holds_npy(path) else kind
    for signature, name, remedy in _REFUSED:
        if re.match(signature, opening, re.DOTALL):
            raise InputError(f"{path} is {name}, which is not a format of recording that we read: {remedy}")
    if len(opening) >= 32 and zlib.crc32(opening[:28]) == int.from_bytes(opening[28:32], "little"):
        raise InputError(f"{path} is an SDRangel recording, which is not a format that we read: {_CONVERT}")
    if suffix in _NEVER_BARE:
        raise InputError(
            f"{path} does not begin like a {suffix} file, and is not a format of recording that we read: export it "
            "again, or if it holds bare samples, end its name in .iq"
        )
    return "SigMF archive" if ".sigmf" in map(str.lower, path.suffixes[-2:]) else _BY_SUFFIX.get(suffix, "bare")


def is_gnuradio(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.match(_READ["GNU Radio"], file.read(_OPENING_BYTES), re.DOTALL))


def _holds_npy(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, RuntimeError):
        return path.suffix.lower() == ".npz"
    suffixes = {Path(name).suffix.lower() for name in names}
    return ".npy" in suffixes and ".sigmf-meta" not in suffixes
