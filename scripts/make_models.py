"""Write resources/models. Run it on the oldest QGIS, whose files every later one opens:

BANDLOCK_BACKEND=system scripts/run python scripts/make_models.py
"""

from __future__ import annotations

from typing import Any

from qgis.analysis import QgsNativeAlgorithms
from qgis.core import (
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
    QgsProcessingParameterNumber,
)
from qgis.core import QgsProcessingModelChildParameterSource as Source
from qgis.PyQt.QtCore import QPointF

from bandlock.core.catalogue.shared_options import UNITS
from bandlock.processing.models import FOLDER
from bandlock.processing.provider import BandlockProvider

STEP_X, STEP_Y = 260, 130


def or_default(name: str, default: object) -> str:
    """Outside a dialog, QGIS gives a step nothing for a parameter that was left out."""
    return f"coalesce(@{name}, {default})"


class Model:
    def __init__(self, name: str, description: str) -> None:
        self.model = QgsProcessingModelAlgorithm(name, "Models", "models")
        self.model.setHelpContent({"ALG_DESC": description, "SHORT_DESCRIPTION": description})

    def ask(self, algorithm: str, name: str, default: object = None, *, needed: bool = False) -> Source:
        """A parameter of the model that is like one of an algorithm's."""
        definition = QgsApplication.processingRegistry().algorithmById(algorithm).parameterDefinition(name).clone()
        definition.setFlags(definition.flags() & ~definition.FlagAdvanced & ~(definition.FlagOptional * needed))
        if default is None:
            return self.add(definition)
        definition.setDefaultValue(default)
        self.add(definition)
        return Source.fromExpression(or_default(name, default))

    def add(self, definition: Any) -> Source:  # noqa: ANN401
        component = QgsProcessingModelParameter(definition.name())
        component.setPosition(QPointF(130 + STEP_X * len(self.model.parameterComponents()), 60))
        self.model.addModelParameter(definition, component)
        self.model.setParameterOrder([*(each.parameterName() for each in self.model.orderedParameters())])
        return Source.fromModelParameter(definition.name())

    def step(self, name: str, algorithm: str, sources: dict[str, Source], **outputs: str) -> None:
        child, y = QgsProcessingModelChildAlgorithm(algorithm), 60 + STEP_Y * (len(self.model.childAlgorithms()) + 1)
        child.setChildId(name)
        child.setDescription(name)
        child.setPosition(QPointF(130 + STEP_X / 2 * len(self.model.childAlgorithms()), y))
        for parameter, source in sources.items():
            child.addParameterSources(parameter, [source])
        made = {label: QgsProcessingModelOutput(label, label) for label in outputs.values()}
        for place, (parameter, label) in enumerate(outputs.items(), 1):
            made[label].setChildId(name)
            made[label].setChildOutputName(parameter)
            made[label].setPosition(child.position() + QPointF(1.2 * STEP_X * place, STEP_Y / 3))
        child.setModelOutputs(made)
        self.model.addChildAlgorithm(child)

    def save(self, name: str) -> None:
        self.model.updateDestinationParameters()
        self.model.toFile(str(FOLDER / f"{name}.model3"))


def calibrated_stack() -> None:
    model = Model("Raw bands to a calibrated stack", "Aligns and calibrates one capture, in one resampling.")
    align = "bandlock:alignbands"
    sources = {name: model.ask(align, name) for name in ("INPUT", "CALIBRATION", "LENS", "MANIFEST")}
    sources["UNITS"] = model.ask(align, "UNITS", UNITS.choices.index("auto"))
    sources["BY_WAVELENGTH"] = Source.fromStaticValue(True)
    model.step("align", align, sources, OUTPUT="Stack")
    model.save("calibrated-stack")


def georeferenced_mosaic() -> None:
    model = Model(
        "Mission to a georeferenced mosaic", "Mosaics a folder of frames, and renders them straight to the map."
    )
    model.step("mosaic", "bandlock:mosaic", {"FOLDER": model.ask("bandlock:mosaic", "FOLDER", needed=True)})
    place = "bandlock:georeference"
    sources = {
        "TO": model.ask(place, "TO", needed=True),
        "WITHIN": model.ask(place, "WITHIN"),
        "GSD": model.ask(place, "GSD"),
    }
    sources |= {
        "INPUT": Source.fromChildOutput("mosaic", "OUTPUT"),
        "SOLUTION": Source.fromChildOutput("mosaic", "REPORT"),
    }
    model.step("georeference", place, sources, OUTPUT="Mosaic")
    model.save("georeferenced-mosaic")


def align_report_compare() -> None:
    model = Model(
        "Align, report and compare", "Aligns one capture, measures what is left, and compares it with the raw bands."
    )
    bands, stack = model.ask("bandlock:alignbands", "INPUT"), Source.fromChildOutput("align", "OUTPUT")
    model.step(
        "align", "bandlock:alignbands", {"INPUT": bands, "BY_WAVELENGTH": Source.fromStaticValue(True)}, OUTPUT="Stack"
    )
    model.step("report", "bandlock:misalignmentreport", {"INPUT": stack}, OUTPUT="Report")
    model.step("compare", "bandlock:compare", {"INPUT": bands, "TO": stack}, OUTPUT="Comparison")
    model.save("align-report-compare")


def ndvi() -> None:
    model = Model("Raw bands to NDVI", "Aligns one capture, and computes NDVI from the bands of the right wavelengths.")
    align = "bandlock:alignbands"
    sources = {name: model.ask(align, name) for name in ("INPUT", "CALIBRATION", "UNITS")}
    for band, label in (("NIR", "NIR"), ("RED", "red")):
        question = f"The {label} band's place among the inputs, if not by wavelength"
        model.add(QgsProcessingParameterNumber(band, question, optional=True, minValue=1))
    model.step("align", align, sources)
    places = "concat('nir=' || to_string(nullif(@NIR, 0)), ',', 'red=' || to_string(nullif(@RED, 0)))"
    sources = {
        "INPUT": Source.fromChildOutput("align", "OUTPUT"),
        "BANDS": Source.fromExpression(places),
        "ORDER": Source.fromStaticValue("blue,green,red,nir"),
    }
    model.step("calculate", "bandlock:spectralindex", sources, OUTPUT="NDVI")
    model.save("ndvi")


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    providers = QgsNativeAlgorithms(), BandlockProvider()
    for provider in providers:
        application.processingRegistry().addProvider(provider)
    FOLDER.mkdir(exist_ok=True)
    calibrated_stack()
    georeferenced_mosaic()
    align_report_compare()
    ndvi()
