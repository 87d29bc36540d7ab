import codecs
import contextlib
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack import InputError
from chirptrack.config import load_settings
from chirptrack.config.files import MAX_FILE_BYTES, read_table
from tests.support.damage import damaged
from tests.support.outside import ROOT

TOML = '# 20 °C\nname = "Bö"\n[array]\nsensors = 8\n'
JSON = '{"name": "Bö",\n"array": {"sensors": 8}}\n'
TABLE = {"name": "Bö", "array": {"sensors": 8}}


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "file").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_table(tmp_path / "file")

    return read


@pytest.mark.parametrize("text", [TOML, JSON])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_encodings_and_line_endings_do_not_matter(read, text, mark, encoding):
    for newline in ("\n", "\r\n", "\r"):
        assert read(mark + text.replace("\n", newline).encode(encoding)) == TABLE


def test_a_code_page_passes_in_a_comment_and_is_refused_in_a_value(read):
    assert read("# 20 °C\nsensors = 8".encode("cp1252")) == {"sensors": 8}
    with pytest.raises(InputError, match=r"line 2 is not UTF-8.*save the file as UTF-8"):
        read('a = 1\nname = "Bö"'.encode("cp1252"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a = 1\nspacing_m = 1,5", r"line 2 \(spacing_m = 1,5\): write numbers with a decimal point"),
        ("rate = 100 kHz", "number alone"),
        ("method = coherent", "double quotes"),
        ("bind = True", "lower case"),
        ("method = \u201ccoherent\u201d", "curly quotes"),
        ("angle = \u221230", "plain minus"),
        ('file = "C:\\data\\x.json"', "paths with /"),
        ("a = 1\na = 2\n", "line 2 .*given twice"),
        ("a = 1\na = 2", "line 2 .*given twice"),
        ('{"a": 1, "a": 2}', "appears twice"),
        ('{"a": 1,\n"b": }', "line 2"),
        ("a = " + "[" * 20 + "]" * 20, "more than 16 deep"),
        ("a = " + "[" * 5000 + "]" * 5000, "more than 16 deep"),
        ("#" * (MAX_FILE_BYTES + 1), "larger than 1 MiB"),
    ],
    ids=lambda value: value[:24],
)
def test_a_syntax_mistake_names_its_cause(read, text, expected):
    with pytest.raises(InputError, match=expected):
        read(text)


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "absent.toml", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_table(path)


EXAMPLE = (ROOT / "config" / "sonar.toml").read_bytes()


@given(st.binary(max_size=200) | damaged(EXAMPLE))
def test_any_bytes_give_settings_or_an_input_error(data):
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
        Path(folder, "file").write_bytes(data)
        assert load_settings(Path(folder, "file")).array.build().sensors >= 2
