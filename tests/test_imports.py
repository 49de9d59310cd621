"""Imports run one way, as docs/architecture.md draws them. No QGIS."""

import ast
import re

from conftest import ROOT


def imports(file):
    """Dotted names; those inside the package start with their top folder."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = file.parents[node.level - 1].relative_to(ROOT).parts if node.level else ()
            for alias in node.names:
                yield ".".join(filter(None, [*base, node.module, alias.name]))


def test_each_folder_keeps_to_what_it_may_import():
    never = {"PyQt5", "PyQt6", "pickle", "multiprocessing", "spatial_disaggregation"}
    forbidden = {
        "core": {"qgis", "osgeo", "algorithms", "ssd_plugin"},
        "algorithms": {"ssd_plugin"},
        "ssd_plugin": set(),
    }
    only_in = {
        "rasterio pyproj pyogrio": {"geodata"},
        "geopandas pandas xarray matplotlib tqdm": {"api", "cli"},
    }
    for folder, banned in forbidden.items():
        for file in (ROOT / folder).rglob("*.py"):
            names = set(imports(file))
            tops = {name.split(".")[0] for name in names}
            assert not tops & (never | banned), file
            for packages, homes in only_in.items():
                assert file.parent.name in homes or not tops & set(packages.split()), file
            if folder != "core":
                closed = "core.api", "core.cli", "core.files.geodata"
                assert not [name for name in names if name.startswith(closed)], file


def test_the_core_imports_only_down_the_manuals_table():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \|", page.split("## The core")[1].split("\n## ")[0], re.M)
    assert {path.parent.name for path in ROOT.glob("core/*/__init__.py")} <= set(rows)

    def depth(name):
        return rows.index(name) if name in rows else len(rows)

    for file in set((ROOT / "core").rglob("*.py")) - {ROOT / "core" / "__init__.py"}:
        own = file.relative_to(ROOT / "core").with_suffix("").parts[0]
        used = {name.split(".")[1] for name in imports(file) if name.startswith("core.")}
        assert not [other for other in used if depth(other) < depth(own)], file
