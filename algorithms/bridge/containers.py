"""Files that hold many tables, of which an output replaces one and leaves the others alone."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from .gdal_calls import FailuresRaised, layer_names, open_only_table

_SQLITE = ("GPKG", "SQLite")
CONTAINERS = (*_SQLITE, "OpenFileGDB", "FileGDB")


def is_container(path: str) -> bool:
    driver = None
    with suppress(OSError), FailuresRaised():
        driver = gdal.IdentifyDriver(path)
    return driver is not None and driver.ShortName in CONTAINERS


def check_takes_table(container: str, name: str) -> None:
    """Raises OSError if it is read-only or locked, or if the name is a raster's or the like."""
    with FailuresRaised():
        _try_table(_open(container), name)


def copy_table(source: Path, container: str) -> bool:
    """Copy the one table of `source` in a transaction, and say whether it is the only one.

    The container is changed in place, as QGIS may have its other tables open.
    """
    with FailuresRaised():
        return _copy(source, _open(container))


def _open(container: str) -> Any:
    target = gdal.OpenEx(container, gdal.OF_VECTOR | gdal.OF_UPDATE)
    if target is None:
        raise OSError("it cannot be opened for writing")
    return target


def _position(target: Any, name: str) -> int | None:
    target.GetLayerByName(name)  # SQLite lists a table with no geometry only now.
    names = [other.lower() for other in layer_names(target)]
    return names.index(name.lower()) if name.lower() in names else None


def _try_table(target: Any, name: str) -> None:
    if target.GetDriver().ShortName in _SQLITE:
        trial = name if _position(target, name) is None else f"ssd_trial_{name}"
        _succeed(target.StartTransaction())
        try:
            target.ExecuteSQL('CREATE TABLE "{}" (x)'.format(trial.replace('"', '""')))
        finally:
            target.RollbackTransaction()


def _copy(source: Path, target: Any) -> bool:
    _origin, table = open_only_table(source)
    _succeed(target.StartTransaction(force=True))
    try:
        with FailuresRaised():
            _replace(table, target)
    except BaseException:
        target.RollbackTransaction()
        raise
    _succeed(target.CommitTransaction())
    return len(layer_names(target)) == 1


def _replace(table: Any, target: Any) -> None:
    if (position := _position(target, table.GetName())) is not None:
        _succeed(target.DeleteLayer(position))
    options = []
    if target.GetDriver().ShortName == "SQLite":
        _unregister_dropped(target)
        # It would rename the table and its columns.
        named = {"FID": table.GetFIDColumn(), "GEOMETRY_NAME": table.GetGeometryColumn()}
        options = ["LAUNDER=NO", *(f"{option}={name}" for option, name in named.items() if name)]
    copy = target.CreateLayer(table.GetName(), table.GetSpatialRef(), table.GetGeomType(), options)
    if copy is None:
        raise OSError("the table cannot be created")
    for field in table.schema:
        _succeed(copy.CreateField(field))
    for feature in table:
        new = ogr.Feature(copy.GetLayerDefn())
        _succeed(new.SetFromWithMap(feature, True, list(range(feature.GetFieldCount()))))
        new.SetFID(feature.GetFID())
        _succeed(copy.CreateFeature(new))
    _succeed(copy.SyncToDisk())


def _unregister_dropped(target: Any) -> None:
    """SpatiaLite lists a table in lower case, where GDAL looks for it as it is spelt."""
    listed = target.ExecuteSQL("SELECT 1 FROM sqlite_master WHERE name = 'geometry_columns'")
    is_spatial = listed is not None and listed.GetFeatureCount()
    target.ReleaseResultSet(listed)
    if is_spatial:
        target.ExecuteSQL(
            "DELETE FROM geometry_columns "
            "WHERE lower(f_table_name) NOT IN (SELECT lower(name) FROM sqlite_master)"
        )


def _succeed(code: int) -> None:
    if code != ogr.OGRERR_NONE:
        raise OSError("the table cannot be written")
