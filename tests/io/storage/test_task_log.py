"""A log keeps to its own files, and keeps a second job out of them."""

import pytest
from launching import python

from s2dw_mpi import S2dwError
from s2dw_mpi.io import TaskLog

JOB = {"seed": "0"}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def never(name):
    pytest.fail(f"task {name} was run again")


@pytest.mark.parametrize("resume", [False, True])
def test_the_users_files_are_neither_read_nor_removed(tmp_path, resume):
    names = ("ranking.json", "rank.json", "rank01.json", "rank1_old.json", "job.lock")
    files = dict.fromkeys(names, '\n["2", "wrong"]')
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    TaskLog(tmp_path, JOB).run(["1"], int)
    log = TaskLog(tmp_path, JOB, resume=resume)
    assert log.run(["1", "2"], int) == [1, 2]
    log.discard()
    assert contents(tmp_path) == files


@pytest.mark.parametrize("name", ["job.json", "rank3.json"])
@pytest.mark.parametrize("text", ['{"a": 1}', "[1, 2]\n", '\n{\n "a": 1\n}'])
def test_a_users_file_with_one_of_the_logs_names_is_refused(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(S2dwError, match=f"{name} was not written by s2dw_mpi"):
        TaskLog(tmp_path, JOB)
    assert contents(tmp_path) == {name: text}


@pytest.mark.parametrize("torn", ["", "\n", "\n[", '\n["3", 3', "\0\0\0"])
def test_a_released_log_resumes_wherever_a_kill_cut_it(tmp_path, torn):
    folder = tmp_path / "notes"
    folder.mkdir()
    (folder / "job.json").write_text('\n{"seed": "0"}')
    (folder / "rank0.json").write_text('\n["0", [0.5]]')
    (folder / "rank12.json").write_text('\n["1", [1.5]]\n["2", [2.')
    (folder / "rank1.json").write_text(torn)
    log = TaskLog(folder, JOB, resume=True)
    assert log.run(["0", "1"], never) == [[0.5], [1.5]]
    assert log.run(["2", "3"], int) == [2, 3]
    log.discard()
    assert not folder.exists()


def test_another_process_is_refused_until_the_log_is_dropped(tmp_path):
    second = f"from s2dw_mpi.io import TaskLog; TaskLog({str(tmp_path)!r}, dict(seed='1'))"
    log = TaskLog(tmp_path, JOB)
    log.run(["1"], int)
    before = contents(tmp_path)
    assert "another job is writing" in python(0, "-c", second).stderr
    assert contents(tmp_path) == before
    del log
    assert python(0, "-c", second).returncode == 0


def test_one_process_resumes_while_it_still_holds_the_first_log(tmp_path):
    first = TaskLog(tmp_path, JOB)
    first.run(["1"], int)
    assert TaskLog(tmp_path, JOB, resume=True).run(["1"], never) == [1]
    TaskLog(tmp_path, {"seed": "1"})
    with pytest.raises(S2dwError, match="another job has taken"):
        first.run(["2"], int)
