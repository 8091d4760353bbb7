import subprocess
import sys

from qgis.core import QgsSettings

from bandlock.ui import install_notice


def test_loading_the_plugin_loads_no_large_library_and_no_result():
    script = "import sys, bandlock.plugin; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"cv2", "scipy", "matplotlib", "bandlock.core.data.solution"} & {*loaded}


def test_the_libraries_are_checked_at_each_start_until_they_pass(monkeypatch):
    QgsSettings().remove(install_notice.CHECKED_SETTING)
    monkeypatch.setattr(install_notice, "missing_library_advice", iter(["Install.", "Install.", None]).__next__)
    assert [install_notice.advice_at_start() for _ in range(4)] == ["Install.", "Install.", None, None]
    QgsSettings().remove(install_notice.CHECKED_SETTING)
