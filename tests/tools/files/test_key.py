import os

import pytest

from orchid.errors import OrchidError
from orchid.files.key import create_key, key_path, read_key


@pytest.fixture
def site(tmp_path):
    return tmp_path / "site.toml"


def test_a_key_is_made_once(site, capsys):
    key = create_key(site)
    with pytest.raises(OrchidError, match="already exists"):
        create_key(site)
    assert site.with_name("site.key").read_text() == key.hex() + "\n"
    assert read_key(site) == key and len(key) == 32
    assert create_key(site.with_name("other.toml")) != key
    assert not capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="file modes")
def test_only_its_owner_may_read_it(site, capsys):
    umask = os.umask(0)
    try:
        key = create_key(site)
    finally:
        os.umask(umask)
    assert key_path(site).stat().st_mode & 0o777 == 0o600
    key_path(site).chmod(0o640)
    assert read_key(site) == key
    assert "chmod 600" in capsys.readouterr().err


def test_a_key_saved_by_an_editor(site):
    key_path(site).write_text(" " + "AB" * 32 + "\r\n\r\n", encoding="utf-16")
    assert read_key(site) == b"\xab" * 32


@pytest.mark.parametrize("text", ["", "5ec7" * 15, "5ec7" * 17, "5ec7" * 15 + "wxyz"])
def test_a_malformed_key_is_not_shown(site, text):
    key_path(site).write_text(text)
    with pytest.raises(OrchidError, match="64 hexadecimal digits") as error:
        read_key(site)
    assert "5ec7" not in str(error.value)


def test_a_missing_key_and_a_site_named_like_one(site):
    with pytest.raises(OrchidError, match=r"site\.key is missing"):
        read_key(site)
    with pytest.raises(OrchidError, match="cannot be a site file"):
        create_key(key_path(site))
