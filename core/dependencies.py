"""The libraries that a job needs, and how to get one that is missing."""

from __future__ import annotations

import importlib.util
import shlex
import site
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from .errors import MissingDependencyError


@dataclass(frozen=True)
class Library:
    """A library that Bandlock needs, with its name in each package manager."""

    module: str
    title: str
    pip: str
    debian: str
    conda: str
    is_loaded_on_demand: bool = False  # few jobs need it, so the check finds it without loading it


LIBRARIES = (
    Library("cv2", "OpenCV", "opencv-python-headless", "python3-opencv", '"py-opencv=*=headless*"'),
    Library("PIL", "Pillow", "pillow", "python3-pil", "pillow"),
    Library("scipy", "SciPy", "scipy", "python3-scipy", "scipy"),
    Library("matplotlib", "Matplotlib", "matplotlib", "python3-matplotlib", "matplotlib", is_loaded_on_demand=True),
    Library("jinja2", "Jinja2", "jinja2", "python3-jinja2", "jinja2", is_loaded_on_demand=True),
    Library("pyproj", "pyproj", "pyproj", "python3-pyproj", "pyproj", is_loaded_on_demand=True),
    Library(
        "charset_normalizer",
        "charset-normalizer",
        "charset-normalizer",
        "python3-charset-normalizer",
        "charset-normalizer",
    ),
)


def require_libraries() -> None:
    """Raise MissingDependencyError, with the command that installs them, if any library is missing."""
    if advice := missing_library_advice():
        raise MissingDependencyError(advice)


def missing_library_advice() -> str | None:
    """Return a message that names the missing libraries and how to install them, or None if all are present."""
    if not _can_import("osgeo.gdal"):
        return (
            "Bandlock needs GDAL's Python bindings, which pip cannot supply. Use the Python that comes with QGIS, "
            "or install them with: conda install -c conda-forge gdal (on Debian and Ubuntu: apt install python3-gdal)"
        )
    missing = [library for library in LIBRARIES if not _is_installed(library)]
    if not missing:
        return None
    titles = " and ".join(library.title for library in missing)
    return f"Bandlock needs {titles}. {_how_to_install(missing)}\nThen restart QGIS."


def _is_installed(library: Library) -> bool:
    if library.is_loaded_on_demand:
        return importlib.util.find_spec(library.module) is not None
    return _can_import(library.module)


def _can_import(module: str) -> bool:
    try:
        importlib.import_module(module)
    except ImportError:
        return False
    return True


def _how_to_install(libraries: list[Library]) -> str:
    """Return the command for the package manager that this Python came from."""
    import numpy as np

    if (Path(sys.prefix) / "conda-meta").is_dir():
        names = " ".join(library.conda for library in libraries)
        return f'In a terminal, run:\nconda install -c conda-forge -p "{sys.prefix}" {names}'
    if sys.platform == "linux" and Path("/etc/debian_version").exists() and sys.base_prefix == "/usr":
        return f"In a terminal, run:\nsudo apt install {' '.join(library.debian for library in libraries)}"
    # Naming NumPy's version keeps pip from replacing the one that QGIS was built with.
    packages = f"{' '.join(library.pip for library in libraries)} numpy=={np.__version__}"
    user = "--user " if site.ENABLE_USER_SITE else ""
    if sys.platform == "win32":
        shell = "In the OSGeo4W Shell, which is in the Start menu beside QGIS"
        return f"{shell}, run:\npython -m pip install {user}{packages}"
    return f"In a terminal, run:\n{shlex.quote(python_program())} -m pip install {user}{packages}"


def python_program() -> str:
    """Return the path of the Python interpreter. Inside QGIS, sys.executable may be QGIS itself."""
    executable = Path(sys.executable)
    folders = [Path(sysconfig.get_path("scripts")), Path(sys.prefix), executable.parent, executable.parent / "bin"]
    candidates = [folder / name for folder in folders for name in ("python3", "python.exe")]
    if executable.name.lower().startswith("python"):
        candidates.insert(0, executable)
    return next((str(path) for path in candidates if path.is_file()), "python3")
