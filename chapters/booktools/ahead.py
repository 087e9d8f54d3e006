"""Execute chapters ahead of the site's build: `python -m booktools.ahead CACHE`.

Jupyter Book runs one chapter at a time, and most chapters leave a core idle. So we
run two at a time, into the cache that the build then reads. A chapter that shows
wall-clock times is left to the build, where it has the machine to itself.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import nbformat
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn

from .refresh import CHAPTERS, execute


def shows_times(path):
    cells = nbformat.read(path, as_version=4).cells
    return any(cell.cell_type == "code" and "timed(" in cell.source for cell in cells)


def fill(cache_folder, paths):
    """Cache fresh output for each of these notebooks that shows no times."""
    cache = get_cache(cache_folder)
    paths = [path for path in paths if not shows_times(path)]
    # With both cores busy, BLAS threads only wait for one another.
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with ThreadPoolExecutor(2) as pool:
        notebooks = pool.map(lambda path: execute(path, env=environment), paths)
        for path in paths:
            print(f"executing {path.name}", flush=True)
            bundle = CacheBundleIn(next(notebooks), str(path))
            cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)


if __name__ == "__main__":
    fill(sys.argv[1], sorted(CHAPTERS.glob("*.ipynb")))
