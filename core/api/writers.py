"""A task's products as files, without QGIS."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ..files.claims import Claim, check_apart
from ..files.staging import staged_files
from ..progress import stage
from ..run_log import RunLog
from ..tasks.products import Image, Page, Product, Table
from ..tasks.task import Log
from .layers import features_of


def check_paths(paths: Sequence[Path], inputs: Sequence[Claim]) -> None:
    from ..files.geodata.tables import check_holds_no_other

    check_apart({path.name: [Claim.on_file(path)] for path in paths}, inputs)
    for path in paths:
        check_holds_no_other(path)


def write_files(
    products: Mapping[Path, Callable[[], Product]], inputs: Sequence[Claim], log: Log
) -> None:
    """All of them or none, and never over an input."""
    check_paths(list(products), inputs)
    run_log = RunLog()
    with staged_files() as staging:
        for done, (path, make) in enumerate(products.items()):
            with stage(done / len(products), (done + 1) / len(products), f"Writing {path.name}"):
                save(make(), staging.path(path), run_log)
    log(run_log)


def save(product: Product, path: Path, run_log: RunLog) -> None:
    from ..files.geodata.rasters import write_raster
    from ..files.geodata.tables import write_table

    if isinstance(product, Table):
        run_log.notes.extend(write_table(path, features_of(product), product.columns))
    elif isinstance(product, Image):
        write_raster(path, product.values, product.grid, product.metadata, product.band_names)
    else:
        product.write(path)
    if isinstance(product, Page):
        run_log.warnings.extend(product.warnings)
