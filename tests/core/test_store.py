"""The folder of compiled programs: whom it trusts, and what it survives."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from jaxprice._core import store

pytestmark = pytest.mark.skipif(os.name != "posix", reason="programs are kept on POSIX systems only")
KEY, OTHER = "a" * 64, "b" * 64


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXPRICE_CACHE", str(tmp_path / "cache"))
    store.write(KEY, b"code")
    assert store.read(KEY) == b"code"
    return tmp_path / "cache"


def test_where_it_is(monkeypatch, tmp_path):
    monkeypatch.delenv("JAXPRICE_CACHE")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", "relative/and/so/ignored")
    assert store.folder() == tmp_path / ".cache" / "jaxprice"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert store.folder() == tmp_path / "xdg" / "jaxprice"
    for word in ("off", "0", "OFF"):
        monkeypatch.setenv("JAXPRICE_CACHE", word)
        store.write(KEY, b"code")
        assert store.folder() is None and store.read(KEY) is None and not store.can_write()
    assert not any(tmp_path.iterdir())


def test_it_is_private_whatever_the_umask(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXPRICE_CACHE", str(tmp_path / "cache"))
    before = os.umask(0)
    try:
        store.write(KEY, b"code")
    finally:
        os.umask(before)
    assert (tmp_path / "cache").stat().st_mode & 0o777 == 0o700 and store.read(KEY) == b"code"


@pytest.mark.parametrize("mode", [0o777, 0o770, 0o1777])
def test_a_folder_that_others_can_write_is_not_used(folder, mode):
    folder.chmod(mode)
    with pytest.warns(UserWarning, match="others can write") as warned:
        assert store.read(KEY) is None
        store.write(OTHER, b"more")
    assert len(warned) == 1 and os.listdir(folder) == [f"{KEY}.program"]


def test_a_folder_of_another_user_is_not_used(folder, monkeypatch):
    if os.geteuid() == 0:
        os.chown(folder, 12345, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    with pytest.warns(UserWarning, match="others can write"):
        assert store.read(KEY) is None


def test_only_private_regular_files_are_read(folder, tmp_path):
    entry = folder / f"{KEY}.program"
    entry.chmod(0o666)
    assert store.read(KEY) is None
    entry.chmod(0o600)
    entry.rename(tmp_path / "elsewhere")
    entry.symlink_to(tmp_path / "elsewhere")
    assert store.read(KEY) is None
    entry.unlink()
    os.mkfifo(entry)
    assert store.read(KEY) is None
    store.write(KEY, b"anew")
    assert store.read(KEY) == b"anew" and (tmp_path / "elsewhere").read_bytes().endswith(b"code")


@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[:-1], lambda old: old[:-1] + b"x"])
def test_a_damaged_entry_is_absent(folder, damage):
    entry = folder / f"{KEY}.program"
    entry.write_bytes(damage(entry.read_bytes()))
    assert store.read(KEY) is None


def test_an_entry_under_the_wrong_name_is_absent(folder):
    (folder / f"{KEY}.program").rename(folder / f"{OTHER}.program")
    assert store.read(OTHER) is None


def test_a_failed_write_leaves_the_old_entry(folder, monkeypatch):
    def full(*args, **kwargs):
        raise OSError("no space left")

    monkeypatch.setattr(os, "replace", full)
    store.write(KEY, b"new")
    assert store.read(KEY) == b"code" and len(os.listdir(folder)) == 1


def test_readers_never_see_a_part(folder):
    def work(letter):
        for _ in range(20):
            store.write(KEY, letter * 200_000)
            assert bytes(store.read(KEY)) in (b"x" * 200_000, b"y" * 200_000)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, [b"x", b"y"]))


def test_the_least_recently_used_go_first_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 2500)
    (folder / "notes.txt").write_bytes(b"0" * 10_000)
    (folder / f"{OTHER}.{'0' * 16}.part").write_bytes(b"left by a process that was killed")
    for key in ("1", "2"):
        store.write(key * 64, b"0" * 1000)
    for age, entry in enumerate(sorted(folder.iterdir(), reverse=True)):
        os.utime(entry, (time.time() - 10_000 - age,) * 2)
    assert store.read("1" * 64)  # the oldest, until now
    store.write("3" * 64, b"0" * 1000)
    assert sorted(name[0] for name in os.listdir(folder)) == ["1", "3", "a", "n"]


def test_a_home_that_cannot_be_written_is_no_error(monkeypatch, tmp_path):
    (tmp_path / "file").touch()  # under which not even root can make a folder
    monkeypatch.delenv("JAXPRICE_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file" / "cache"))
    store.write(KEY, b"code")
    assert store.read(KEY) is None and not store.can_write()
