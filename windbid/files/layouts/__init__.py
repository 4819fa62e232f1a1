"""The exports that are recognised by their headings, one module for each."""

from windbid.files.layouts import (
    eloverblik,
    energinet,
    entsoe,
    esett,
    greenbyte,
    nordpool,
    nordpool_regulating,
    plain,
)
from windbid.files.layouts.base import HeaderCandidate, KnownLayout

_SOURCES = (eloverblik, entsoe, nordpool_regulating, nordpool, esett, energinet, greenbyte)


def recognise(top: HeaderCandidate) -> KnownLayout:
    return next((known for source in _SOURCES if (known := source.recognise(top))), None) or plain.guess(top)
