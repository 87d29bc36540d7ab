import pytest
import zmq.auth
from hypothesis import given
from hypothesis import strategies as st

from chirptrack_clients.security import KeyFileError, curve_from, read_key_pair, read_public_key, write_key_pair


def test_files_agree_with_zeromqs_own_both_ways(tmp_path):
    public_path, secret_path = write_key_pair(tmp_path / "keys" / "radio.north")
    assert (public_path.name, secret_path.stat().st_mode & 0o777) == ("radio.north.key", 0o600)
    assert zmq.auth.load_certificate(secret_path) == read_key_pair(secret_path)
    assert zmq.auth.load_certificate(public_path) == (read_public_key(public_path), None)
    _, theirs = zmq.auth.create_certificates(tmp_path, "theirs")
    assert read_key_pair(theirs) == zmq.auth.load_certificate(theirs)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_on_windows_gives_the_same_keys(tmp_path, encoding):
    _, path = write_key_pair(tmp_path / "a")
    keys = read_key_pair(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_key_pair(path) == keys


def test_mistakes_name_the_file_and_never_the_secret(tmp_path):
    public_path, secret_path = write_key_pair(tmp_path / "a")
    public, secret = (key.decode() for key in read_key_pair(secret_path))
    with pytest.raises(KeyFileError, match="exists"):
        write_key_pair(tmp_path / "a")
    with pytest.raises(KeyFileError, match=r"a\.key' holds no secret-key"):
        read_key_pair(public_path)
    with pytest.raises(KeyFileError, match="cannot read"):
        read_public_key(tmp_path / "absent")
    with pytest.raises(KeyFileError, match="give both"):
        curve_from(secret_path, None)
    text = secret_path.read_text()
    for damaged, cause in [
        (text.replace(secret, secret[:-1]), "damaged"),
        (text.replace(secret, "#" * 40), "damaged"),
        (text.replace(public, "0" * 40), "not a pair"),
        (text + " " * 70_000, "too large"),
    ]:
        secret_path.write_text(damaged)
        with pytest.raises(KeyFileError, match=cause) as error:
            read_key_pair(secret_path)
        assert secret[:20] not in str(error.value)


@given(st.sampled_from([b"", b'secret-key = "', b"secret-key = " + b"0" * 35]), st.binary(max_size=60))
def test_any_bytes_give_a_pair_or_one_line(tmp_path_factory, start, rest):
    path = tmp_path_factory.getbasetemp() / "any.key_secret"
    path.write_bytes(start + rest)
    try:
        assert [len(key) for key in read_key_pair(path)] == [40, 40]
    except KeyFileError as error:
        assert "\n" not in str(error)
