"""The libraries that a job needs, and how to get one that is missing."""

from __future__ import annotations

import importlib.util
import re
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
    least: str  # version
    pip: str
    debian: str
    conda: str
    is_loaded_on_demand: bool = False  # few jobs need it, so the check finds it without loading it


# CI tests these versions together. pyproject.toml declares the same.
LIBRARIES = (
    Library("numpy", "NumPy", "1.20", "numpy", "python3-numpy", "numpy"),
    Library("cv2", "OpenCV", "4.5.1", "opencv-python-headless", "python3-opencv", '"py-opencv=*=headless*"'),
    Library("PIL", "Pillow", "8.3", "pillow", "python3-pil", "pillow"),
    Library("scipy", "SciPy", "1.7", "scipy", "python3-scipy", "scipy"),
    Library("matplotlib", "Matplotlib", "3.3", "matplotlib", "python3-matplotlib", "matplotlib", True),
    Library("jinja2", "Jinja2", "2.11", "jinja2", "python3-jinja2", "jinja2", True),
    Library("pyproj", "pyproj", "3.0", "pyproj", "python3-pyproj", "pyproj", True),
    Library(
        "charset_normalizer",
        "charset-normalizer",
        "2.0",
        "charset-normalizer",
        "python3-charset-normalizer",
        "charset-normalizer",
    ),
)
LEAST_GDAL = "3.3"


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
    gdal_version = sys.modules["osgeo.gdal"].__version__
    if _numbers(gdal_version) < _numbers(LEAST_GDAL):
        return f"Bandlock needs GDAL {LEAST_GDAL} or later, and this is {gdal_version}. Update QGIS, which brings it."
    versions = {library: _version(library) for library in LIBRARIES}
    lacking = [
        each for each, found in versions.items() if found is None or (found and _numbers(found) < _numbers(each.least))
    ]
    if not lacking:
        return None
    titles = " and ".join(
        f"{each.title} {each.least} or later (this is {versions[each]})" if versions[each] else each.title
        for each in lacking
    )
    if LIBRARIES[0] in lacking:
        return f"Bandlock needs {titles}. Update QGIS, since it must keep the NumPy that it was built with."
    return f"Bandlock needs {titles}. {_how_to_install(lacking)}\nThen restart QGIS."


def _version(library: Library) -> str | None:
    """Return the library's version, which is empty if it does not tell, or None if it is missing."""
    if not library.is_loaded_on_demand:
        return str(getattr(sys.modules[library.module], "__version__", "")) if _can_import(library.module) else None
    spec = importlib.util.find_spec(library.module)
    if spec is None:
        return None
    # The installer's record lies beside it. importlib.metadata would take longer to load than the check may.
    records = Path(spec.origin or "").parent.parent.glob(
        f"[{library.module[0]}{library.module[0].upper()}]{library.module[1:]}-*-info"
    )
    return max((record.name.split("-")[1] for record in records), key=_numbers, default="")


def _numbers(version: str) -> list[int]:
    return [*map(int, re.findall(r"\d+", version)[:3]), 0, 0][:3]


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
    packages = " ".join([*(f'"{library.pip}>={library.least}"' for library in libraries), f"numpy=={np.__version__}"])
    user = "--user " if site.ENABLE_USER_SITE else ""
    if sys.platform == "win32":
        shell = "In the OSGeo4W Shell, which is in the Start menu beside QGIS"
        return f"{shell}, run:\npython -m pip install {user}{packages}"
    return f"In a terminal, run:\n{shlex.quote(python_program())} -m pip install {user}{packages}"


def python_program() -> str:
    """Return the path of the Python interpreter. Inside QGIS, sys.executable may be QGIS itself."""
    executable = Path(sys.executable)
    folders = [Path(sysconfig.get_path("scripts")), Path(sys.prefix), executable.parent, executable.parent / "bin"]
    candidates = [folder / name for folder in folders for name in ("python3", "python", "python.exe")]
    if executable.name.lower().startswith("python"):
        candidates.insert(0, executable)
    return next((str(path) for path in candidates if path.is_file()), "python3")
