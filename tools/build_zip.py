"""Build the zip for "Install from ZIP". It needs only the standard library."""

from __future__ import annotations

import configparser
import runpy
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = "spatial_disaggregation"
_SHIPPED = (
    "__init__.py",
    "metadata.txt",
    "LICENSE",
    "README.md",
    "icons/*.svg",
    "ssd_plugin/**/*.py",
    "algorithms/**/*.py",
    "core/**/*.py",
    "docs/*.md",
    "docs/*.model3",
    "docs/images/*.png",
)


def build_zip(folder: Path) -> Path:
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{PACKAGE}-{metadata['general']['version']}.zip"
    files = (file for pattern in _SHIPPED for file in ROOT.glob(pattern))
    members = {file.relative_to(ROOT).as_posix(): file.read_bytes() for file in files}
    manual = runpy.run_path(str(ROOT / "algorithms" / "manual.py"))["pages"](ROOT)
    members.update({f"docs/{name}": page.encode() for name, page in manual.items()})
    with zipfile.ZipFile(path, "w") as archive:
        for name in sorted(members):
            # A fixed date and mode make the same source give the same zip.
            member = zipfile.ZipInfo(f"{PACKAGE}/{name}")
            member.external_attr = 0o100644 << 16
            archive.writestr(member, members[name], zipfile.ZIP_DEFLATED)
    return path


if __name__ == "__main__":
    print(build_zip(Path(sys.argv[1])))
