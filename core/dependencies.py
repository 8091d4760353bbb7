"""The libraries that a job needs, and how to get one that is missing."""

from __future__ import annotations

import importlib.util
import shlex
import site
import sys
import sysconfig
from pathlib import Path

from .errors import MissingDependencyError

_PLAIN = {"scipy": "scipy", "matplotlib": "matplotlib", "jinja2": "jinja2"}
PIP_NAMES = {"cv2": "opencv-python-headless", "PIL": "pillow", **_PLAIN}
DEBIAN_NAMES = {"cv2": "python3-opencv", "PIL": "python3-pil", **{name: f"python3-{name}" for name in _PLAIN}}
CONDA_NAMES = {"cv2": '"py-opencv=*=headless*"', "PIL": "pillow", **_PLAIN}
TITLES = {"cv2": "OpenCV", "scipy": "SciPy", "PIL": "Pillow", "matplotlib": "Matplotlib", "jinja2": "Jinja2"}


def require_libraries() -> None:
    if advice := missing_library_advice():
        raise MissingDependencyError(advice)


def missing_library_advice() -> str | None:
    if not _imports("osgeo.gdal"):
        return (
            "Bandlock needs GDAL's Python bindings, which pip cannot supply. Use the Python that comes with QGIS, "
            "or install them with: conda install -c conda-forge gdal (on Debian and Ubuntu: apt install python3-gdal)"
        )
    missing = [module for module in PIP_NAMES if not _imports(module)]
    if not missing:
        return None
    titles = " and ".join(TITLES[module] for module in missing)
    return f"Bandlock needs {titles}. {_how_to_install(missing)}\nThen restart QGIS."


def _imports(module: str) -> bool:
    if module in ("matplotlib", "jinja2"):  # slow to load, and needed only for pages
        return importlib.util.find_spec(module) is not None
    try:
        importlib.import_module(module)
    except ImportError:
        return False
    return True


def _how_to_install(modules: list[str]) -> str:
    import numpy as np

    if (Path(sys.prefix) / "conda-meta").is_dir():
        names = " ".join(CONDA_NAMES[module] for module in modules)
        return f'In a terminal, run:\nconda install -c conda-forge -p "{sys.prefix}" {names}'
    if sys.platform == "linux" and Path("/etc/debian_version").exists() and sys.base_prefix == "/usr":
        return f"In a terminal, run:\nsudo apt install {' '.join(DEBIAN_NAMES[module] for module in modules)}"
    # Naming NumPy's version keeps pip from replacing the one that QGIS was built with.
    packages = f"{' '.join(PIP_NAMES[module] for module in modules)} numpy=={np.__version__}"
    user = "--user " if site.ENABLE_USER_SITE else ""
    if sys.platform == "win32":
        shell = "In the OSGeo4W Shell, which is in the Start menu beside QGIS"
        return f"{shell}, run:\npython -m pip install {user}{packages}"
    return f"In a terminal, run:\n{shlex.quote(python_program())} -m pip install {user}{packages}"


def python_program() -> str:
    """Inside QGIS, sys.executable may be QGIS itself."""
    own = Path(sys.executable)
    folders = [Path(sysconfig.get_path("scripts")), Path(sys.prefix), own.parent, own.parent / "bin"]
    found = [own] * own.name.lower().startswith("python")
    found += [folder / name for folder in folders for name in ("python3", "python.exe")]
    return next((str(path) for path in found if path.is_file()), "python3")
