"""numpy's products are its own again in a process that has loaded GSL first, as QGIS has."""

import os
import subprocess
import sys
from ctypes.util import find_library

import pytest

# Each library rounds in its own way, so the bits tell whose product it is.
SCRIPT = """
import zlib, numpy as np
from spatial_disaggregation.core.threads import own_threads
a, b = np.random.default_rng(0).random((2, 600, 600), np.float32)
def bits():
    return zlib.crc32(b"".join(x.tobytes() for x in (a @ b, a @ a.T, a @ b[0], a[0] @ b[0])))
print(bits())
with own_threads():
    print(bits())
"""


def products(**more):
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **more}
    return subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment).split()


def test_a_run_has_numpys_own_products_where_gsl_took_their_place():
    if sys.platform != "linux" or not (gsl := find_library("gslcblas")):
        pytest.skip("GSL, which comes with QGIS on Linux, is not installed")
    (own, unchanged), (before, during) = products(), products(LD_PRELOAD=gsl)
    assert own == unchanged
    if before == own:
        pytest.skip("this numpy's products have other names than GSL's")
    assert during == own
