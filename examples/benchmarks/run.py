"""Times and errors: beside the peers, of devices, spectra, tasks and scenes, and as problems grow.

It needs the extra `benchmark`, and Linux. Every time is the best of several runs on one
BLAS thread. Each run builds a new `Problem`, and includes the mesh, the estimate and the
observable. All parts take about 25 minutes.
"""

import argparse
import importlib
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[variable] = "1"
sys.path.append(str(Path(__file__).parents[1]))

# Each is a function, by the module that has it.
MODULES = "peers", "devices", "spectra", "derivatives", "tasks", "scenes", "clusters", "growth"
PARTS = {name: name for name in MODULES}
PARTS |= {"crystals": "microscopy", "electrons": "microscopy", "plot": "peers"}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(PARTS))
    parser.add_argument("--table", metavar="FILE", help="measured gold, from 500 to 1000 nm")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}. Use {', '.join(PARTS)}.")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"numpy {version('numpy')}, scipy {version('scipy')}"
    )
    for name in options.parts or PARTS:
        arguments = [options.table] if name in ("spectra", "derivatives", "clusters") else []
        getattr(importlib.import_module(PARTS[name]), name)(*arguments)
