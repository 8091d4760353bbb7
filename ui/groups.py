"""The layer group that holds a job's result in the project."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qgis.core import QgsLayerTreeGroup, QgsMapLayer, QgsProject, QgsRasterLayer, QgsVectorLayer

from ..core.catalogue.declarations import Job
from ..core.reporting.map_layers import MapLayer
from ..processing.loading import apply_style, untick

# The custom properties that mark our layers in a project.
JOB = "bandlock/job"  # the name of the job that made the layer
ROLE = "bandlock/role"  # what the layer shows, such as "output" or "points"


def find_group(job: Job) -> QgsLayerTreeGroup | None:
    waiting = [QgsProject.instance().layerTreeRoot()]
    while waiting:
        group = waiting.pop()
        if group.customProperty(JOB) == job.name:
            return group
        waiting += group.findGroups()
    return None


def find_layer(job: Job, role: str) -> QgsMapLayer | None:
    """Return the job's layer with this role, even if the user has dragged it out of the group."""
    for layer in QgsProject.instance().mapLayers().values():
        if layer.customProperty(JOB) == job.name and layer.customProperty(ROLE) == role:
            return layer
    return None


def run_folder(job: Job) -> Path | None:
    """Return the folder of the job's latest run. It is that of the output layer, whose path follows a moved project."""
    layer = find_layer(job, "output")
    return Path(layer.source().split("|")[0]).parent if layer else None


def replace_group(job: Job, layers: Sequence[MapLayer]) -> None:
    """Replace the job's layers with these, listed from the bottom up. Layers that the user put in the group stay."""
    project = QgsProject.instance()
    earlier = [key for key, layer in project.mapLayers().items() if layer.customProperty(JOB) == job.name]
    project.removeMapLayers(earlier)
    for number, styled in enumerate(layers):
        layer_class = QgsVectorLayer if styled.sublayer else QgsRasterLayer
        layer = layer_class(styled.source, styled.name)
        apply_style(layer, styled)
        add_layer(job, layer, "other" if number else "output")
        if not styled.is_ticked:
            untick(project, layer.id())


def add_layer(job: Job, layer: QgsMapLayer, role: str) -> None:
    """Put a layer at the top of the job's group, and create the group if there is none."""
    group = find_group(job)
    if group is None:
        group = QgsProject.instance().layerTreeRoot().insertGroup(0, f"Bandlock: {job.title}")
        group.setCustomProperty(JOB, job.name)
    layer.setCustomProperty(JOB, job.name)
    layer.setCustomProperty(ROLE, role)
    crs = layer.crs()
    QgsProject.instance().addMapLayer(layer, False)
    # QGIS may give a layer without a CRS the project's. That would move tie points off a raster that has no CRS.
    layer.setCrs(crs)
    group.insertLayer(0, layer).setExpanded(isinstance(layer, QgsVectorLayer))
    group.setItemVisibilityChecked(True)


def show_alone(wanted: Path, among: Sequence[Path]) -> bool:
    """Show the layer of the wanted file, and hide those of the other files. Return whether the wanted one is loaded."""
    nodes = [node for node in QgsProject.instance().layerTreeRoot().findLayers() if node.layer()]
    files = [(node, Path(node.layer().source())) for node in nodes]
    for node, file in files:
        if file == wanted:
            node.setItemVisibilityCheckedParentRecursive(True)
        elif file in among:
            node.setItemVisibilityChecked(False)
    return any(file == wanted for _, file in files)
