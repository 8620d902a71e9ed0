import errno
import os
import stat

import pytest

from jumpfit import JumpfitError
from jumpfit._files import check_writable, replacing, write_text


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space"), JumpfitError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, error, raised):
    path = tmp_path / "fit.nc"
    path.write_text("old")
    with pytest.raises(raised) as caught, replacing(path) as draft:
        draft.write_text("half")
        raise error
    assert raised is KeyboardInterrupt or "the disk is full" in str(caught.value)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["fit.nc"])


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions and links")
def test_permissions_and_links_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_text(link, "new")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("new", 0o640)


def test_unwritable_paths_are_found_beforehand(tmp_path):
    (tmp_path / "file").touch()
    cases = {
        tmp_path: "is a folder",
        tmp_path / "no/x": "does not exist",
        tmp_path / "file/x": "Cannot write",
        "": "not a path",
        None: "not a path",
    }
    for path, message in cases.items():
        with pytest.raises(JumpfitError, match=message):
            check_writable(path)
    check_writable(tmp_path / "new")
    assert os.listdir(tmp_path) == ["file"]
