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


def copy_table(source: Path, container: str, *, trial: bool = False) -> bool:
    """Copy the one table of `source` in a transaction, which a trial takes back.

    Returns whether the table is the only one. The container is changed in place, as QGIS may
    have its other tables open.
    """
    with FailuresRaised():
        try:
            _origin, table = open_only_table(source)
            target = gdal.OpenEx(container, gdal.OF_VECTOR | gdal.OF_UPDATE)
            if table is None or target is None:
                raise OSError("it cannot be opened for writing")
            name = table.GetName()
            is_alone = {other.lower() for other in layer_names(target)} <= {name.lower()}
            # A geodatabase only imitates transactions, so it is spared the trial.
            if not trial or target.GetDriver().ShortName in _SQLITE:
                _copy_in_a_transaction(table, target, trial)
        finally:
            _origin = table = target = None
    return is_alone


def _copy_in_a_transaction(table: Any, target: Any, trial: bool) -> None:
    _succeed(target.StartTransaction(force=True))
    try:
        with FailuresRaised():
            _replace(table, target)
    except BaseException:
        target.RollbackTransaction()
        raise
    _succeed(target.RollbackTransaction() if trial else target.CommitTransaction())


def _replace(table: Any, target: Any) -> None:
    target.GetLayerByName(table.GetName())  # SQLite lists a table with no geometry only now.
    names = [name.lower() for name in layer_names(target)]
    if table.GetName().lower() in names:
        _succeed(target.DeleteLayer(names.index(table.GetName().lower())))
    copy = target.CreateLayer(table.GetName(), table.GetSpatialRef(), table.GetGeomType())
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


def _succeed(code: int) -> None:
    if code != ogr.OGRERR_NONE:
        raise OSError("the table cannot be written")
