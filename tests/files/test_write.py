import os
from pathlib import Path

import pytest

from lotwise.errors import InputError
from lotwise.files.write import check_target, csv_text, write_whole


def test_a_new_file_is_like_any_other(tmp_path):
    write_whole(tmp_path / "plan.csv", "é\n")
    (tmp_path / "other").touch()
    assert (tmp_path / "plan.csv").read_bytes() == "é\n".encode()
    assert len({path.stat().st_mode for path in tmp_path.iterdir()}) == 1


def test_a_link_and_the_mode_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_whole(link, b"new")
    assert (link.is_symlink(), real.read_text()) == (True, "new")
    assert real.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("link", [None, Path.symlink_to, Path.hardlink_to])
def test_an_input_is_never_overwritten(tmp_path, link):
    source = target = tmp_path / "items.csv"
    source.write_text("mine")
    if link:
        target = tmp_path / "plan.csv"
        link(target, source)
    with pytest.raises(InputError, match="overwrite the input"):
        write_whole(target, "new", inputs=[source])
    assert source.read_text() == "mine"


def test_ctrl_c_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "plan.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_whole(tmp_path / "plan.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_targets_that_cannot_be_written(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="it is a folder"):
        check_target(tmp_path, [])
    with pytest.raises(InputError, match="there is no folder"):
        check_target(tmp_path / "missing" / "plan.csv", [])
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="no permission"):
        check_target(tmp_path / "plan.csv", [])


def test_csv_text():
    cells = ["=1+1", "@A", "\tA", "'=1", "'tis", "A-1"]
    assert list(map(csv_text, cells)) == ["'=1+1", "'@A", "'\tA", "''=1", "'tis", "A-1"]
