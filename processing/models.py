"""The models that ship with the plugin."""

from __future__ import annotations

from qgis.core import QgsProcessingModelAlgorithm

from ..core.version import ROOT

FOLDER = ROOT / "resources" / "models"


def shipped_models() -> list[QgsProcessingModelAlgorithm]:
    """Load the models. A model looks up its algorithms as it loads, so the provider must be registered first."""
    models = [(QgsProcessingModelAlgorithm(), file) for file in sorted(FOLDER.glob("*.model3"))]
    return [model for model, file in models if model.fromFile(str(file))]
