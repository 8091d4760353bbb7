"""The layer group of a job's result."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qgis.core import QgsLayerTreeGroup, QgsMapLayer, QgsProject, QgsRasterLayer, QgsVectorLayer

from ..core.catalogue.declarations import Job
from ..core.reporting.map_layers import MapLayer
from ..processing.loading import apply_style

JOB, ROLE = "bandlock/job", "bandlock/role"


def find_group(job: Job) -> QgsLayerTreeGroup | None:
    waiting = [QgsProject.instance().layerTreeRoot()]
    while waiting:
        group = waiting.pop()
        if group.customProperty(JOB) == job.name:
            return group
        waiting += group.findGroups()
    return None


def find_layer(job: Job, role: str) -> QgsMapLayer | None:
    """Wherever the user has dragged it."""
    layers = QgsProject.instance().mapLayers().values()
    return next((x for x in layers if (x.customProperty(JOB), x.customProperty(ROLE)) == (job.name, role)), None)


def run_folder(job: Job) -> Path | None:
    """Found through the output layer, whose path QGIS keeps right when a project moves."""
    layer = find_layer(job, "output")
    return Path(layer.source().split("|")[0]).parent if layer else None


def replace_group(job: Job, layers: Sequence[MapLayer]) -> None:
    """The layers go from the bottom up. Layers that the user put in the group stay."""
    project = QgsProject.instance()
    project.removeMapLayers([key for key, x in project.mapLayers().items() if x.customProperty(JOB) == job.name])
    for number, styled in enumerate(layers):
        layer = (
            QgsVectorLayer(styled.source, styled.name)
            if styled.sublayer
            else QgsRasterLayer(styled.source, styled.name)
        )
        apply_style(layer, styled)
        add_layer(job, layer, "other" if number else "output")


def add_layer(job: Job, layer: QgsMapLayer, role: str) -> None:
    group = find_group(job)
    if group is None:
        group = QgsProject.instance().layerTreeRoot().insertGroup(0, f"Bandlock: {job.title}")
        group.setCustomProperty(JOB, job.name)
    layer.setCustomProperty(JOB, job.name)
    layer.setCustomProperty(ROLE, role)
    crs = layer.crs()
    QgsProject.instance().addMapLayer(layer, False)
    layer.setCrs(crs)  # QGIS may have lent it the project's, which would move it off a raster that has none
    group.insertLayer(0, layer).setExpanded(isinstance(layer, QgsVectorLayer))
    group.setItemVisibilityChecked(True)


def show_alone(wanted: Path, among: Sequence[Path]) -> bool:
    """Of the layers of these files, show only that of one. False if it is not loaded."""
    nodes = [node for node in QgsProject.instance().layerTreeRoot().findLayers() if node.layer()]
    files = [(node, Path(node.layer().source())) for node in nodes]
    for node, file in files:
        if file == wanted:
            node.setItemVisibilityCheckedParentRecursive(True)
        elif file in among:
            node.setItemVisibilityChecked(False)
    return any(file == wanted for _, file in files)
