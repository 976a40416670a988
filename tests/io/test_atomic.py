import errno
import os
import stat
from pathlib import Path

import pytest

from certune.errors import InputError
from certune.io.atomic import check_writable, write_atomically

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes, links and devices")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_text("old")
    return tmp_path / "old"


@pytest.mark.parametrize("data", ["θ\n", "θ\n".encode()])
def test_replaces_the_contents(old, data):
    write_atomically(old, data)
    assert old.read_bytes() == "θ\n".encode()
    assert list(old.parent.iterdir()) == [old]


def test_the_check_changes_nothing(old):
    before = old.stat()
    check_writable(old)
    check_writable(old.with_name("new"))
    assert old.stat() == before
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("action", [check_writable, lambda path: write_atomically(path, "")])
@pytest.mark.parametrize(
    ("name", "cause"),
    [("no/file", "Create its folder"), (".", "is a folder"), ("old/x", "written"), ("\0", "null")],
)
def test_unwritable_places(old, action, name, cause):
    with pytest.raises(InputError, match=cause):
        action(old.parent / name)


def test_a_read_only_file_is_kept(old, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # a mode would not stop root
    with pytest.raises(InputError, match="read-only"):
        write_atomically(old, "new")
    assert old.read_text() == "old"


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "full"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_keeps_the_old_file(old, monkeypatch, fault, raised):
    def fail(_):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_atomically(old, "new")
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


@posix
def test_permissions_are_the_usual_or_the_existing_ones(old):
    write_atomically(old.with_name("new"), "new")
    assert old.with_name("new").stat().st_mode == old.stat().st_mode
    old.chmod(0o640)
    write_atomically(old, "new")
    assert stat.S_IMODE(old.stat().st_mode) == 0o640


@posix
def test_a_link_is_followed(old):
    link = old.with_name("link")
    link.symlink_to(old.name)
    write_atomically(link, "new")
    assert link.is_symlink()
    assert old.read_text() == "new"


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    check_writable(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_atomically(pipe, "new")
        assert reader.read() == "new"
    assert pipe.is_fifo()


@posix
def test_redirected_output_keeps_its_order(capfd):
    os.write(1, b"1")
    write_atomically(Path("/dev/stdout"), "2")
    os.write(1, b"3")
    assert capfd.readouterr().out == "123"
