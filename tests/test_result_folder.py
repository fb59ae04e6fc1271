"""A folder holds one whole result, whoever saves, loads or dies meanwhile."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from subprocess import Popen, check_output

import pandas as pd
import pytest

from mpopf.results import folder as stored
from mpopf.results.table_names import ALL_TABLES


def save(folder, number):
    summary = {"format_version": 1, "versions": {"mpopf": ""}, "number": number}
    stored.write(folder, summary, dict.fromkeys(ALL_TABLES, pd.DataFrame({"number": [number]})))


def number_in(folder):
    summary, tables = stored.read(folder)
    assert {name: one.number[0] for name, one in tables.items()} == dict.fromkeys(
        ALL_TABLES, summary["number"]
    )
    return summary["number"]


def test_threads_and_processes_save_while_another_loads(tmp_path):
    save(tmp_path, 0)
    script = (
        "import sys, pathlib, test_result_folder as t\n"
        "for number in range(100, 130): t.save(pathlib.Path(sys.argv[1]), number)"
    )
    other = Popen([sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parent)
    seen = set()
    with other, ThreadPoolExecutor(2) as pool:
        while other.poll() is None:
            saves = [pool.submit(save, tmp_path, number) for number in (1, 2)]
            while not all(one.done() for one in saves):
                seen.add(number_in(tmp_path))
            assert [one.exception() for one in saves] == [None, None]
    assert other.returncode == 0 and len(seen | {number_in(tmp_path)}) > 1
    assert len(list(tmp_path.iterdir())) == len(ALL_TABLES) + 1


@pytest.mark.parametrize("moves", [0, 1, 5, len(ALL_TABLES) + 1])
def test_a_save_that_is_cut_off_leaves_a_whole_result(tmp_path, monkeypatch, moves):
    def replace(source, target):
        if next(left, None) is None:
            raise KeyboardInterrupt
        os.replace(source, target)

    save(tmp_path, 1)
    left = iter(range(moves))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", replace)
        save(tmp_path, 2)
    assert number_in(tmp_path) == (2 if moves else 1)
    save(tmp_path, 3)
    assert number_in(tmp_path) == 3 and len(list(tmp_path.iterdir())) == len(ALL_TABLES) + 1


def test_a_load_starts_again_if_a_save_overtakes_it(tmp_path, monkeypatch):
    def read_bytes(path):
        if path.name == "buses.parquet":
            monkeypatch.undo()
            save(tmp_path, 2)
        return path.read_bytes() if path.name == "buses.parquet" else original(path)

    save(tmp_path, 1)
    original = Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", read_bytes)
    assert number_in(tmp_path) == 2


def test_reading_a_study_and_checking_its_folder_import_no_pandas(tmp_path):
    script = """
import pathlib, sys
from mpopf.readers import frames, profiles, stops, study_file
from mpopf.results.folder import check_writable
check_writable(pathlib.Path("out"), ())
print({"pandas", "pyarrow"} & sys.modules.keys())
"""
    assert check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "set()\n"
