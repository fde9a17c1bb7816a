import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from filterbench.bench.compiler.runtime import cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))
    return tmp_path / "kernels"


@pytest.fixture
def built():
    return []


@pytest.fixture
def fetch(built, folder):
    def entry(*ingredients):
        return cache.entry(ingredients, ".so", lambda: built.append(ingredients) or bytes(100))

    return entry


def test_each_ingredient_counts_and_parallel_jobs_build_once(fetch, built, folder):
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: fetch("text", "a processor"), range(8)))) == 1
    assert fetch("text", "another") != fetch("text", "a processor") != fetch("text a", "processor")
    assert len(built) == 3
    assert folder.stat().st_mode & 0o777 == 0o700


def test_a_damaged_entry_is_built_again(fetch, built):
    fetch("text").write_bytes(bytes(50))
    assert fetch("text").read_bytes() == bytes(100)
    assert len(built) == 2


def test_the_entries_used_longest_ago_go_first(fetch, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 250)
    first, second = fetch("first"), fetch("second")
    for age, path in enumerate([first, second]):
        os.utime(path, (age, age))
    fetch("first"), fetch("third")
    assert (first.exists(), second.exists()) == (True, False)


def test_an_entry_that_cannot_be_deleted_is_passed_over(fetch, folder, monkeypatch):
    loaded, idle, unlink = fetch("loaded"), fetch("idle"), Path.unlink

    def as_on_windows(path, **options):
        if path == loaded:
            raise PermissionError
        unlink(path, **options)

    os.utime(idle, (0, 0))
    monkeypatch.setattr(Path, "unlink", as_on_windows)
    monkeypatch.setattr(cache, "MAX_BYTES", 100)
    assert fetch("third").parent == folder
    assert (loaded.exists(), idle.exists()) == (True, False)


def test_a_folder_that_others_can_write_to_is_not_used(fetch, folder, caplog):
    planted = fetch("text")
    folder.chmod(0o777)
    assert fetch("text").parent != planted.parent
    assert "other users can write to it" in caplog.text
