"""Scan the zip with detect-secrets, as the QGIS plugin repository does before it takes one."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from .build_zip import build_zip


def findings(folder: Path) -> list[str]:
    # To verify a finding, the scanner would send it to the service that it seems to belong to.
    command = [sys.executable, "-m", "detect_secrets", "scan", "--no-verify", "--all-files"]
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True)
    return [
        f"{file}:{found['line_number']}: {found['type']}"
        for file, in_file in json.loads(done.stdout)["results"].items()
        for found in in_file
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        with zipfile.ZipFile(build_zip(Path(temporary))) as archive:
            archive.extractall(Path(temporary) / "unpacked")
        sys.exit("\n".join(findings(Path(temporary) / "unpacked")) or 0)
