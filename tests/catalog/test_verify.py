"""`verify` passes every sound folder, and names each file that is not."""

import json
import shutil

import pytest

from fink_fat_module import undo, verify
from fink_fat_module.catalog.folder import read_table, revision_file, write_file
from fink_fat_module.catalog.manifest import read_manifest
from fink_fat_module.catalog.page_files import page_file
from fink_fat_module.catalog.paged.page import Kind
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.catalog.writing import writing
from fink_fat_module.cli.main import run
from tests.catalog.test_formats import JOBS, STORED, sample
from tests.catalogs import files_of


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    parent = tmp_path_factory.mktemp("sound")
    for kind, job in JOBS.items():
        job(sample(), parent / kind)
    return parent


@pytest.fixture(params=["orbit", "paged"])
def folder(request, sound, tmp_path):
    return shutil.copytree(sound / request.param, tmp_path / request.param)


def test_the_folders_of_every_kind_and_release_are_sound(sound, tmp_path):
    for archive in STORED.iterdir():
        shutil.unpack_archive(archive, tmp_path / archive.name, "xztar")
    folders = [*sound.iterdir(), *tmp_path.glob("*/*")]
    assert len(folders) > 10
    assert {folder: verify(folder).to_numpy().tolist() for folder in folders} == {
        folder: [] for folder in folders
    }


def test_each_file_that_is_lost_or_changed_is_named(folder):
    files = {
        name: content for name, content in files_of(folder).items() if name not in (".lock", "catalog.json")
    }
    assert len(files) > 10
    for name, content in files.items():
        (folder / name).unlink()
        assert verify(folder)["file"].tolist() == [name]
        (folder / name).write_bytes(content[:100] + bytes([content[100] ^ 1]) + content[101:])
        assert verify(folder)["file"].tolist() == [name]
        (folder / name).write_bytes(content)


def test_the_command_names_a_lost_page_and_changes_nothing(sound, tmp_path, capsys):
    folder = shutil.copytree(sound / "paged", tmp_path / "backup")
    assert run(["verify", str(folder)]) == 0
    (page := next(folder.glob("store/pages/*-tracks.arrow"))).unlink()
    before = files_of(folder)
    assert run(["verify", str(folder)]) == 2
    assert page.name in capsys.readouterr().err
    assert files_of(folder) == before


def test_files_that_are_each_whole_must_also_agree(folder):
    manifest = read_manifest(folder)
    relative = revision_file(manifest, "segments.parquet" if manifest.is_paged else "orbital.parquet")
    table = read_table(folder, manifest, relative)
    manifest.checksums[relative] = write_file(folder / relative, table.slice(1))
    manifest.nights[manifest.last_night]["alerts"] += 1
    (folder / "catalog.json").write_bytes(manifest.to_bytes())
    problems = " ".join(verify(folder)["problem"])
    assert ("has other tracks" if manifest.is_paged else "is not of the same orbits") in problems
    assert f"alerts of {manifest.last_night}, but" in problems


def test_a_miscounted_page_that_has_only_lost_alerts_is_named_by_its_base(sound, tmp_path):
    folder = shutil.copytree(sound / "paged", tmp_path / "paged")
    with writing(folder, "orbit") as opened:
        store = PageStore(opened, 1_000_000, 1)
        page = store.pages[store.pages["kind"] == Kind.UNLINKED][0]
        row = store.reader.table(page, "alerts")["row"].to_numpy()[:1]
        store.rewrite(row, [page["number"]], {})
        store.pages["n_alerts"][-1] += 1
        store.commit(opened.manifest, {})
    faults = verify(folder)
    assert faults["file"][faults["problem"].str.contains("should have")].tolist() == [
        page_file(page, "alerts")
    ]


def test_an_undo_that_is_done_already_says_so_and_ends_well(folder, capsys):
    night = max(json.loads((folder / "catalog.json").read_text())["nights"])
    undo(folder, night)
    before = files_of(folder)
    assert run(["undo", str(folder), "--night", night]) == 0
    assert "is undone already" in "".join(capsys.readouterr())
    assert files_of(folder) == before
    assert verify(folder).empty
    assert run(["undo", str(folder), "--night", "2001-01-01"]) == 2
