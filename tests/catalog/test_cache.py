from concurrent.futures import ThreadPoolExecutor

import pytest

from nrfitcli.catalog import cache, sources
from nrfitcli.catalog.load import load_catalog

from support.catalogs import numbers, sxs_run


def archive(final_mass=1.96):
    run = sxs_run(padding="x" * 300_000, remnant_mass=final_mass)
    return {"kept": run, "cut": sxs_run(keywords="deprecated", remnant_mass=None)}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NRFIT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def parses(folder, monkeypatch):
    calls, read = [], sources.read_content
    monkeypatch.setattr(sources, "read_content", lambda *args: calls.append(1) or read(*args))
    return calls


def test_a_repeat_is_not_parsed_again_and_says_the_same(load, parses, notices):
    first, said = load(archive()), list(notices.messages)
    second = load(archive())
    assert len(parses) == 1
    assert (numbers(second).tolist(), second.dropped) == (numbers(first).tolist(), first.dropped)
    assert notices.messages == said * 2


def test_other_cuts_use_the_same_entry(load, parses):
    load(archive())
    assert len(load(archive(), include_deprecated=True, quantities=["final-spin"])) == 2
    assert len(parses) == 1


def test_a_changed_file_or_program_is_parsed_again(load, parses, monkeypatch):
    load(archive())
    assert numbers(load(archive(1.9)))[0, 4] == pytest.approx(0.05)
    monkeypatch.setattr(cache, "__version__", "99")
    load(archive())
    assert len(parses) == 3


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data.replace(b"-0.75", b"-0.25"), bytes.upper]
)
def test_a_damaged_entry_is_replaced(load, folder, damage):
    expected = numbers(load(archive())).tolist()
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(damage(whole))
    assert numbers(load(archive())).tolist() == expected
    assert entry.read_bytes() == whole


def test_an_unusable_cache_folder_is_harmless(load, folder):
    folder.write_text("a file in the way")
    assert len(load(archive())) == 1


def test_many_jobs_can_fill_the_cache_at_once(write, folder):
    path = write(archive())
    with ThreadPoolExecutor(8) as pool:
        assert set(map(len, pool.map(load_catalog, [path] * 24))) == {1}
    assert len(list(folder.iterdir())) == 1


def test_the_cache_does_not_grow_without_end(load, folder, monkeypatch):
    monkeypatch.setattr(cache, "_KEPT_READINGS", 2)
    for final_mass in (1.9, 1.91, 1.92):
        load(archive(final_mass))
    assert len(list(folder.iterdir())) == 2
