"""The layer group that holds a run's result in the project."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from qgis.core import QgsLayerTreeGroup, QgsMapLayer, QgsProject, QgsRasterLayer, QgsVectorLayer

from ..core.reporting.map_layers import MapLayer
from ..processing.loading import apply_style, untick
from .runs import RunRecord

# The custom properties that mark our layers in a project.
JOB = "bandlock/job"  # the name of the job that made the layer
RUN = "bandlock/run"  # the key of its run; in a project of release 0.1.0, the job's name stands for it
ROLE = "bandlock/role"  # what the layer shows, such as "output" or "points"


def run_of(item: QgsMapLayer | QgsLayerTreeGroup) -> str:
    return str(item.customProperty(RUN) or item.customProperty(JOB) or "")


def _groups() -> list[QgsLayerTreeGroup]:
    found = [QgsProject.instance().layerTreeRoot()]
    for group in found:
        found += group.findGroups()
    return [group for group in found if run_of(group)]


def find_group(key: str) -> QgsLayerTreeGroup | None:
    return next((group for group in _groups() if run_of(group) == key), None)


def find_layer(key: str, role: str) -> QgsMapLayer | None:
    """Return the run's layer with this role, even if the user has dragged it out of the group."""
    for layer in QgsProject.instance().mapLayers().values():
        if run_of(layer) == key and layer.customProperty(ROLE) == role:
            return layer
    return None


def _remove_layers(key: str) -> None:
    project = QgsProject.instance()
    project.removeMapLayers([identifier for identifier, layer in project.mapLayers().items() if run_of(layer) == key])


def remove_group(key: str) -> None:
    """Remove a run's layers, and its group unless the user has put other layers in it."""
    _remove_layers(key)
    if (group := find_group(key)) is not None and not group.children():
        group.parent().removeChildNode(group)


def replace_group(record: RunRecord, layers: Sequence[MapLayer]) -> None:
    """Replace the run's layers with these, listed from the bottom up. Layers that the user put in the group stay."""
    _remove_layers(record.key)
    for number, styled in enumerate(layers):
        layer_class = QgsVectorLayer if styled.sublayer else QgsRasterLayer
        layer = layer_class(styled.source, styled.name)
        apply_style(layer, styled)
        is_main = styled.is_first and not any(earlier.is_first for earlier in layers[:number])
        add_layer(record, layer, "output" if is_main else "other")
        if not styled.is_ticked:
            untick(QgsProject.instance(), layer.id())


def add_layer(record: RunRecord, layer: QgsMapLayer, role: str) -> None:
    """Put a layer at the top of the run's group, and create the group if there is none."""
    group = find_group(record.key)
    if group is None:
        group = QgsProject.instance().layerTreeRoot().insertGroup(0, record.title)
    for item in (group, layer):
        item.setCustomProperty(JOB, record.job.name)
        item.setCustomProperty(RUN, record.key)
    layer.setCustomProperty(ROLE, role)
    crs = layer.crs()
    QgsProject.instance().addMapLayer(layer, False)
    # QGIS may give a layer without a CRS the project's. That would move tie points off a raster that has no CRS.
    layer.setCrs(crs)
    group.insertLayer(0, layer).setExpanded(isinstance(layer, QgsVectorLayer) or record.job.name == "index")
    group.setItemVisibilityChecked(True)


def bring_to_front(key: str) -> None:
    """Show one run's group, and hide and fold those of the others, whose images and points would cover it."""
    for group in _groups() if find_group(key) is not None else []:
        group.setItemVisibilityChecked(run_of(group) == key)
        group.setExpanded(run_of(group) == key)


def hide_layers_of(files: Iterable[Path]) -> None:
    """Untick the layers that the toolbox or the user has loaded from these files."""
    hidden = {file.resolve() for file in files}
    for node in QgsProject.instance().layerTreeRoot().findLayers():
        if node.layer() and Path(node.layer().source().split("|")[0]).resolve() in hidden:
            node.setItemVisibilityChecked(False)


def show_alone(wanted: Path, among: Sequence[Path]) -> Callable[[], None]:
    """Show the wanted file's layer, which is loaded if need be, and hide the other files'. Return what undoes that."""
    project = QgsProject.instance()
    root, added = project.layerTreeRoot(), []
    if str(wanted) not in [layer.source() for layer in project.mapLayers().values()]:
        layer = project.addMapLayer(QgsRasterLayer(str(wanted), wanted.stem), False)
        layer.setCustomProperty(ROLE, "passing")
        root.insertLayer(0, layer)
        added.append(layer.id())
    ticks = {}
    for node in root.findLayers():
        if node.layer() and ((file := Path(node.layer().source())) in among or run_of(node.layer())):
            ticks[node.layerId()] = node.itemVisibilityChecked()
            node.setItemVisibilityChecked(False)
            if file == wanted:
                node.setItemVisibilityCheckedParentRecursive(True)

    def undo() -> None:
        for identifier, was_ticked in ticks.items():
            if (node := root.findLayer(identifier)) is not None:
                node.setItemVisibilityChecked(was_ticked)
        project.removeMapLayers(added)

    return undo
