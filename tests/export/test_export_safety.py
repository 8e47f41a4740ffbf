"""A write changes the file that was named, wholly or not at all, and no other."""

import errno
import itertools
import os
import shutil
import sqlite3
import stat
import subprocess
import sys
import tempfile
import warnings
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely

from gwrkit import GWR
from gwrkit._export import geopackage
from support import UV, assert_close, base_data, on_the_grid

SUFFIXES = [".gpkg", ".parquet", ".shp", ".csv", ".tif"]
every_format = pytest.mark.parametrize("suffix", SUFFIXES)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, modes or limits")
SHAPEFILE = ["out.cpg", "out.dbf", "out.prj", "out.shp", "out.shx", "out_fields.csv"]


@pytest.fixture(scope="module")
def results():
    return GWR(bandwidth=50).fit(*on_the_grid()).results_


@pytest.fixture(scope="module")
def without_crs():
    return GWR(coords=UV, bandwidth=50).fit(*base_data()).results_


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working folder. The temporary one is within it, so that `contents` sees what is left."""
    (tmp_path / "temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    monkeypatch.setattr(geopackage, "_PATIENCE", 0.02)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def contents():
    """All below the working folder, but for SQLite's shared memory, which any reader rewrites."""
    paths = (path for path in Path().rglob("*") if not path.name.endswith("-shm"))
    return {str(path): path.is_file() and path.read_bytes() for path in paths}


def files():
    return sorted(str(path) for path in Path().rglob("*") if not path.is_dir())


def write(results, path, term="x1", **options):
    grid = {"cell_size": 500} if str(path).endswith(".tif") else {}
    results.to_file(path, terms=term, intervals=None, **grid, **options)


def term_in(path):
    """Return the one term that a file holds, having read all of it."""
    path = Path(path)
    if path.suffix == ".tif":
        with rasterio.open(path) as raster:
            assert np.isfinite(raster.read()).any()
            assert raster.crs.to_epsg() == 27700
            return raster.descriptions[0]
    read = {".csv": pd.read_csv, ".parquet": gpd.read_parquet}.get(path.suffix)
    table = read(path) if read else pyogrio.read_dataframe(path, layer=0)
    assert len(table) == 100
    return table.columns[0].removeprefix("coef_")


def sql(path, *statements):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        return [database.execute(statement).fetchall() for statement in statements][-1]


def earlier_work(results, suffix):
    write(results, f"out{suffix}")
    for name in {".shp": ["out.qix", "out.SBN"], ".tif": ["out.tif.aux.xml"]}.get(suffix, []):
        Path(name).write_text("<PAMDataset/>")
    if suffix == ".gpkg":
        sql("out.gpkg", "CREATE TABLE notes AS SELECT 'mine' AS note")


class Copying(sqlite3.Connection):
    """A connection whose methods can be replaced."""


#: Each call of one of these is a step of a write.
STEPS = [
    (gpd.GeoDataFrame, "to_file"),
    (gpd.GeoDataFrame, "to_parquet"),
    (pd.DataFrame, "to_csv"),
    (pyogrio, "read_dataframe"),
    (rasterio, "open"),
    (shutil, "copystat"),
    (shutil, "copyfileobj"),
    (os, "fsync"),
    (os, "replace"),
    (Copying, "backup"),
    (geopackage, "_check_free"),  # between the pages that SQLite copies
]
#: Later calls of these only repeat the first ones, on another page or file.
MOST_CALLS = {"_check_free": 4, "copystat": 1, "copyfileobj": 1, "fsync": 2}


def fail_at(step, patch, error, after):
    """Raise before or after one step, and return the list of those that are reached."""
    reached, connect = [], sqlite3.connect
    patch.setattr(sqlite3, "connect", lambda *a, **k: connect(*a, **k, factory=Copying))

    def failing(name, function):
        def call(*args, **options):
            if reached.count(name) >= MOST_CALLS.get(name, np.inf):
                return function(*args, **options)
            reached.append(name)
            if len(reached) != step:
                return function(*args, **options)
            if after:
                function(*args, **options)
            raise error

        return call

    for owner, name in STEPS:
        patch.setattr(owner, name, failing(name, getattr(owner, name)))
    return reached


@every_format
@pytest.mark.parametrize(
    ("error", "earlier"),
    [(OSError(errno.ENOSPC, "No space"), True), (KeyboardInterrupt(), True), (OSError(), False)],
)
def test_a_failure_at_any_step_changes_nothing(results, suffix, error, earlier, monkeypatch):
    if earlier:
        earlier_work(results, suffix)
    before, path = contents(), f"out{suffix}"
    interrupt = isinstance(error, KeyboardInterrupt)
    for step in itertools.count(1):
        with monkeypatch.context() as patch:
            reached = fail_at(step, patch, error, after=interrupt)
            try:
                write(results, path, "x2")
                break
            except type(error):
                pass
        if contents() != before:  # an interrupt that comes just after the last step finds it done
            assert interrupt
            assert reached[-1] == ("_check_free" if suffix == ".gpkg" else "replace")
            assert contents().keys() == before.keys()
            break
    assert step > 2
    assert term_in(path) == "x2"


@posix_only
@every_format
def test_a_disk_that_fills_up_changes_nothing(results, suffix):
    import resource

    earlier_work(results, suffix)
    before, path = contents(), f"out{suffix}"
    size = max(len(held) for held in before.values() if held)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for most in (0, size // 2, size * 9 // 10):
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, usual[1]))
        try:
            with pytest.raises(OSError, match=r"too large|room"):
                write(results, path, "x2")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert contents() == before


@pytest.mark.parametrize("suffix", [".gpkg", ".parquet", ".shp", ".tif"])
def test_a_warning_that_is_an_error_changes_nothing(results, without_crs, suffix):
    earlier_work(results, suffix)
    before = contents()
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="no CRS"):
        without_crs.to_file(f"out{suffix}")
    assert contents() == before


def test_a_warning_of_gdal_that_is_an_error_changes_nothing(results):
    X, y = on_the_grid()
    wordy = GWR(bandwidth=50).fit(X.set_axis(["a" * 300] * 100), y).results_
    earlier_work(results, ".shp")
    before = contents()
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning, match="truncated"):
        write(wordy, "out.shp")
    assert contents() == before


@posix_only
@every_format
def test_only_the_named_file_is_written(results, suffix):
    names = ["new!out", "a;b?c#d%20 '\"\t\n*[é]\\", "x.zip!/(final)", "zip:/gpkg_1", "s3:/-a.b"]
    names += ["file:out", "GPKG:a:b", "n" * 240]
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        write(results, name + suffix)
        for made in files():
            assert made.startswith(name)
            os.rename(made, "out" + made.removeprefix(name))
        assert files() == (SHAPEFILE if suffix == ".shp" else [f"out{suffix}"])
        assert term_in(f"out{suffix}") == "x1"
        for made in files():
            os.remove(made)


def test_a_temporary_folder_that_gdal_would_misread(results, folder, monkeypatch):
    (folder / "te!mp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder / "te!mp"))
    write(results, "out.shp")
    assert files() == SHAPEFILE


@posix_only
@every_format
def test_links_and_permissions_are_kept(results, suffix):
    Path("store").mkdir()
    write(results, real := Path(f"store/out{suffix}"))
    for file in files():
        os.chmod(file, 0o640)
        Path(Path(file).name).symlink_to(file)
    before = files()
    write(results, real.name, "x2")
    assert files() == before
    assert all(os.path.islink(file) for file in before if not file.startswith("store"))
    assert {stat.S_IMODE(os.stat(file).st_mode) for file in before} == {0o640}
    assert term_in(real) == term_in(real.name) == "x2"


@every_format
def test_what_must_not_be_written_over(results, suffix):
    earlier_work(results, suffix)
    os.chmod("out.dbf" if suffix == ".shp" else f"out{suffix}", 0o444)
    Path(f"folder{suffix}").mkdir()
    before = contents()
    with pytest.raises(PermissionError, match="read-only"):
        write(results, f"out{suffix}", "x2")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        write(results, f"folder{suffix}")
    assert contents() == before


def test_no_side_file_of_an_earlier_shapefile_stays(results, without_crs):
    earlier_work(results, ".shp")
    for suffix in (".prj", ".dbf", ".shp"):
        os.rename(f"out{suffix}", f"out{suffix.upper()}")
    Path("out.qml").write_text("a style")
    with pytest.warns(UserWarning, match="no CRS"):
        write(without_crs, "out.shp", "x2")
    assert set(files()) == {*SHAPEFILE, "out.qml"} - {"out.prj"}
    assert (term_in("out.shp"), pyogrio.read_info("out.shp")["crs"]) == ("x2", None)
    write(results, "out.SHP")
    assert files()[:5] == ["out.CPG", "out.DBF", "out.PRJ", "out.SHP", "out.SHX"]
    assert (term_in("out.SHP"), pyogrio.read_info("out.SHP")["crs"]) == ("x1", "EPSG:27700")


def test_a_shapefile_spares_the_files_of_others(results):
    Path("out_fields.csv").write_text(mine := '"field","name"\n"1","Long Meadow"\n')
    for term in ("x1", "x2"):
        with pytest.warns(UserWarning, match=r"are in out_fields_2\.csv"):
            write(results, "out.shp", term)
    assert files() == [*SHAPEFILE, "out_fields_2.csv"]
    assert Path("out_fields.csv").read_text() == mine
    assert pd.read_csv("out_fields_2.csv").name[0] == "coef_x2"
    Path("census.dbf").write_text("a table")
    with pytest.raises(FileExistsError, match=r"'census\.dbf'"):
        write(results, "census.shp")


def test_no_side_file_of_an_earlier_geotiff_stays(results, without_crs):
    without_crs.to_file("out.tif", cell_size=0.1, crs=(crs := "+proj=eqearth +lon_0=10"))
    with rasterio.open("out.tif") as raster:  # from the side file
        assert raster.crs.to_dict()["proj"] == crs[6:13]
    for name in ("out.tif.ovr", "out.tif.MSK", "out.tfw", "out.aux"):
        Path(name).write_text("old")
    write(results, "out.tif")
    assert files() == ["out.aux", "out.tif"]  # the first may be LaTeX's
    assert term_in("out.tif") == "x1"


@pytest.mark.parametrize(
    ("suffix", "first"), [(".gpkg", 2**64 - 100), (".shp", 2**64 - 100), (".shp", 2**62 + 1)]
)
def test_long_whole_numbers_keep_every_digit(suffix, first):
    X, y = on_the_grid()
    ids = [first + i for i in range(100)]
    X.index = pd.Index(ids, dtype="uint64", name="cell")
    write(GWR(bandwidth=50).fit(X, y).results_, f"out{suffix}")
    assert list(pyogrio.read_dataframe(f"out{suffix}").cell) == list(map(str, ids))


def test_a_multipoint_among_the_points_of_a_shapefile():
    X, y = on_the_grid()
    X.loc[3, "geometry"] = shapely.MultiPoint(X.geometry[3:5].to_list())
    write(GWR(bandwidth=50).fit(X, y).results_, "out.shp")
    found = pyogrio.read_dataframe("out.shp").get_coordinates()
    pd.testing.assert_frame_equal(found, X.get_coordinates())


def test_a_geopackage_keeps_all_else(results):
    grid = {"width": 4, "height": 4, "count": 1, "dtype": "uint8", "crs": 27700}
    place = rasterio.Affine(1, 0, 0, 0, -1, 4)
    with rasterio.open("out.gpkg", "w", "GPKG", transform=place, RASTER_TABLE="dem", **grid) as dem:
        dem.write(np.full((1, 4, 4), 7, dtype="uint8"))
    write(results, "out.gpkg", layer="first")
    styles = pd.DataFrame({"f_table_name": ["out"], "styleQML": ["<qgis/>"]})
    pyogrio.write_dataframe(styles, "out.gpkg", layer="layer_styles")
    for term in ("x1", "x2"):
        write(results, "out.gpkg", term)
    assert_close(pyogrio.read_dataframe("out.gpkg", layer="out").coef_x2, results.params[:, 2])
    assert_close(pyogrio.read_dataframe("out.gpkg", layer="first").coef_x1, results.params[:, 1])
    assert sql("out.gpkg", "SELECT styleQML FROM layer_styles") == [("<qgis/>",)]
    with rasterio.open("out.gpkg") as dem:
        assert (dem.read(1) == 7).all()
    before = contents()
    for layer, message in [("FIRST", "'first'.*'FIRST'"), ("dem", "raster or a plain table")]:
        with pytest.raises(ValueError, match=message):
            write(results, "out.gpkg", layer=layer)
    assert contents() == before


@pytest.mark.parametrize("name", ["(final)", "gpkg_results", "SQLite_1"])
def test_layers_get_valid_names(results, name):
    write(results, f"{name}.gpkg")
    with pytest.warns(UserWarning, match="is written as 'layer_"):
        write(results, f"{name}.gpkg", "x2", layer=name)
    assert list(pyogrio.list_layers(f"{name}.gpkg")[:, 0]) == [f"layer_{name}"]
    assert term_in(f"{name}.gpkg") == "x2"


@pytest.mark.filterwarnings("ignore:.*bad application_id")
def test_what_is_no_geopackage_is_left_alone(results):
    write(results, "cut.gpkg")
    os.truncate("cut.gpkg", 20_000)
    Path("text.gpkg").write_text("my notes")
    sql("other.gpkg", "CREATE TABLE notes (note)")
    sql(
        "odd.gpkg",
        "CREATE TABLE notes (note)",
        "CREATE TABLE gpkg_contents (table_name, data_type)",
    )
    before = contents()
    for name in ("cut", "text", "other", "odd"):
        with pytest.raises(ValueError, match=rf"{name}\.gpkg.*unchanged"):
            write(results, f"{name}.gpkg")
    assert contents() == before
    Path("empty.gpkg").touch()
    write(results, "empty.gpkg")
    assert term_in("empty.gpkg") == "x1"


def other_program(*statements):
    """Start a process that runs statements on out.gpkg, and dies when its input is closed."""
    code = (
        "import os, sqlite3, sys; file = sqlite3.connect('out.gpkg', isolation_level=None); "
        "[file.execute(s).fetchall() for s in sys.argv[1:]]; print(flush=True); "
        "sys.stdin.read(); os._exit(0)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-S", "-c", code, *statements], **pipes)
    assert process.stdout.readline()
    return process


@pytest.mark.parametrize(
    "statements",
    [
        ["BEGIN EXCLUSIVE"],
        ["BEGIN", "SELECT * FROM notes"],
        ["PRAGMA journal_mode = WAL", "BEGIN IMMEDIATE"],
    ],
)
def test_a_locked_geopackage_is_left_alone(results, statements):
    earlier_work(results, ".gpkg")
    with other_program(*statements):
        before = contents()
        with pytest.raises(PermissionError, match="in use"):
            write(results, "out.gpkg", "x2")
        assert contents() == before


def test_what_is_only_in_the_journal_is_kept(results):
    earlier_work(results, ".gpkg")
    with other_program("PRAGMA journal_mode = WAL", "INSERT INTO notes VALUES ('late')"):
        pass
    before = contents()
    assert before["out.gpkg-wal"]
    with pytest.raises(ValueError, match="'OUT'"):
        write(results, "out.gpkg", layer="OUT")
    assert contents() == before
    write(results, "out.gpkg", "x2")
    assert files() == ["out.gpkg"]
    assert sql("out.gpkg", "SELECT * FROM notes") == [("mine",), ("late",)]
    before = contents()
    with pytest.raises(ValueError, match="'OUT'"):
        write(results, "out.gpkg", layer="OUT")
    assert (contents(), files()) == (before, ["out.gpkg"])


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_a_program_that_has_the_geopackage_open_goes_on(results, journal, monkeypatch):
    earlier_work(results, ".gpkg")
    with closing(sqlite3.connect("out.gpkg", 0, isolation_level=None)) as gis:
        gis.execute(f"PRAGMA journal_mode = {journal}")
        gis.execute("INSERT INTO notes VALUES ('before')")
        write_layer = geopackage.write_layer

        def meanwhile(*args, **options):
            with pytest.raises(sqlite3.OperationalError, match="locked"):
                gis.execute("INSERT INTO notes VALUES ('would be lost')")
            write_layer(*args, **options)

        monkeypatch.setattr(geopackage, "write_layer", meanwhile)
        write(results, "out.gpkg", "x2")
        assert_close(gis.execute("SELECT coef_x2 FROM out").fetchall(), results.params[:, 2:])
        gis.execute("INSERT INTO notes VALUES ('after')")
    assert sql("out.gpkg", "SELECT * FROM notes") == [("mine",), ("before",), ("after",)]
    assert sql("out.gpkg", "PRAGMA integrity_check") == [("ok",)]


def test_a_change_just_before_the_copy_back_is_kept(results, monkeypatch):
    earlier_work(results, ".gpkg")
    sql("out.gpkg", "PRAGMA journal_mode = WAL")
    connect = sqlite3.connect

    class Overtaken(sqlite3.Connection):
        def backup(self, target, **options):
            if "pages" in options:
                sql("out.gpkg", "INSERT INTO notes VALUES ('late')")
            super().backup(target, **options)

    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: connect(*a, **k, factory=Overtaken))
    with pytest.raises(PermissionError, match="in use"):
        write(results, "out.gpkg", "x2")
    assert sql("out.gpkg", "SELECT * FROM notes") == [("mine",), ("late",)]
