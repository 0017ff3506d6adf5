"""What writing a file does to whatever is already at its path, and which errors it blames on the disk."""

import errno
import os

import pytest

import ulamlab as ul
from ulamlab.storage.atomic import new_file

posix_only = pytest.mark.skipif(os.name == "nt", reason="Windows has other permissions and links")


def test_a_file_that_appears_during_the_writing_is_kept(tmp_path):
    path = tmp_path / "a.csv"
    with pytest.raises(ul.UlamLabError, match="already exists"), new_file(path, overwrite=False):
        path.write_bytes(b"from another run")
    assert path.read_bytes() == b"from another run" and list(tmp_path.iterdir()) == [path]


@posix_only
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_permissions_and_is_never_more_public(tmp_path, mode):
    path = tmp_path / "a.csv"
    path.touch()
    path.chmod(mode)
    with new_file(path, overwrite=True) as temporary:
        temporary.write_bytes(b"new")
        assert not temporary.stat().st_mode & 0o077
    assert path.stat().st_mode & 0o777 == mode and path.read_bytes() == b"new"


@posix_only
def test_a_link_is_written_through_unless_it_leads_to_no_regular_file(tmp_path):
    link, target = tmp_path / "a.csv", tmp_path / "b.csv"
    link.symlink_to(target)
    for content in b"first", b"second":
        with new_file(link, overwrite=True) as temporary:
            temporary.write_bytes(content)
        assert link.is_symlink() and target.read_bytes() == content
    target.unlink()
    os.mkfifo(target)
    with pytest.raises(ul.UlamLabError, match="folder or a device"), new_file(link, overwrite=True):
        pass
    assert target.is_fifo()


@pytest.mark.parametrize("error", [FileNotFoundError(errno.ENOENT, "", "input.npy"), TimeoutError(), KeyError("a")])
def test_an_error_that_is_not_about_the_file_is_raised_as_it_is(tmp_path, error):
    with pytest.raises(type(error)) as caught, new_file(tmp_path / "a.gif", overwrite=False):
        raise error
    assert caught.value is error and not list(tmp_path.iterdir())


def test_a_full_disk_is_named_even_if_the_writer_fails_again_while_it_cleans_up(tmp_path):
    with pytest.raises(ul.UlamLabError, match=r"a\.pdf cannot be written \(full"), new_file(tmp_path / "a.pdf", False):
        try:
            raise OSError(errno.ENOSPC, "full")
        finally:
            raise AttributeError
