"""The data log's files."""

import csv
import errno
import math
import os
from datetime import UTC, datetime

import pytest

from softplc._host import csv_files
from softplc._host.csv_files import CsvFiles
from softplc._runtime.log_row import LogRow
from support.processes import wait_for

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)


def write(folder, *rows, size=10_000):
    reports = []
    files = CsvFiles(folder, lambda _, text: reports.append(text))
    for values in rows:
        files.add(LogRow("log", size, NOON, values))
    files.close()
    assert set(reports) == {None}


def tables(folder):
    return [
        list(csv.reader(each.read_text().splitlines())) for each in sorted(folder.glob("log-*"))
    ]


def test_text_stays_text_and_on_one_line(tmp_path):
    texts = "=1+1", " @SUM(A1)", "-x", "a;=cmd", 'two\r\nlines, "quoted"', "\t+1"
    write(
        tmp_path,
        {"=name": -1.5, "b": None, "c": math.nan, "d": True}
        | dict(zip("efghij", texts, strict=True)),
    )
    ((header, row),) = tables(tmp_path)
    assert header[:2] == ["time", "'=name"]
    assert row[:5] == ["2026-01-05 12:00:00.000+00:00", "-1.5", "", "", "1"]
    assert row[5:] == ["'=1+1", "' @SUM(A1)", "'-x", "a;'=cmd", 'two  lines, "quoted"', "' +1"]


def test_the_files_rotate_within_their_size_and_keep_the_latest_rows(tmp_path):
    (tmp_path / "log-book.csv").write_text("not ours")
    for start in 0, 300:
        write(tmp_path, *({"n": n} for n in range(start, start + 300)))
    (tmp_path / "log-book.csv").unlink()
    assert 8000 < sum(each.stat().st_size for each in tmp_path.iterdir()) <= 10_000
    numbers = [int(row[1]) for table in tables(tmp_path) for row in table[1:]]
    assert numbers == list(range(numbers[0], 600))


def test_half_a_row_is_cut_off_and_new_columns_begin_a_new_file(tmp_path):
    write(tmp_path, {"a": 1})
    with (tmp_path / "log-000001.csv").open("ab") as file:
        file.write(b"2026-01-05 12:0" + bytes(5000))
    write(tmp_path, {"a": 2})
    write(tmp_path, {"b": 3, "c": 2}, {"c": 4}, {"b": 5})
    assert [[row[1] for row in table] for table in tables(tmp_path)] == [
        ["a", "1", "2"],
        ["b", "3", "", "5"],
    ]


def test_a_full_disk_is_reported_and_its_rows_wait(tmp_path, monkeypatch):
    def full(fd, data, write=os.write):
        write(fd, data[:7])
        raise OSError(errno.ENOSPC, "No space left on device")

    reports = []
    monkeypatch.setattr(csv_files, "_PAUSE", 0.01)
    files = CsvFiles(tmp_path, lambda _, text: reports.append(text))
    with monkeypatch.context() as patch:
        patch.setattr(csv_files.os, "write", full)
        files.add(LogRow("log", 10_000, NOON, {"a": 1}))
        wait_for(lambda: len(reports) > 1)
    assert "No space left on device" in reports[0]
    wait_for(lambda: reports[-1] is None)
    files.close()
    assert [[row[1] for row in table] for table in tables(tmp_path)] == [["a", "1"]]


@pytest.mark.parametrize("is_blocked", [False, True])
def test_a_killed_plc_leaves_whole_rows_and_one_that_cannot_write_has_an_alarm(
    processes, is_blocked
):
    source = """
        class Main(Program):
            def setup(self):
                self.log = DataLog()
            def scan(self):
                self.log.write(row=self.log.rows, text="x" * 100)
    """
    folder = processes.folder / "data"
    if is_blocked:
        folder.touch()
    plc = processes.run(source).says("running Main")
    if is_blocked:
        wait_for(
            lambda: "ALARM: the log log cannot be written" in processes.control("status").stdout
        )
        assert "rows, which could not be written" in plc.stop().err
        return
    wait_for(lambda: tables(folder) and len(tables(folder)[0]) > 1)
    plc.kill()
    plc.wait()
    ((_, *rows),) = tables(folder)
    assert [row[1:] for row in rows] == [[str(n), "x" * 100] for n in range(len(rows))]
