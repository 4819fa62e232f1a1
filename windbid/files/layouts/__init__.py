"""The exports that are recognised by their headings, one module for each."""

from app.feeds.files.known import eloverblik, energinet, entsoe, esett, greenbyte, nordpool, plain
from app.feeds.files.known.base import KnownLayout, Top

_SOURCES = (eloverblik, entsoe, nordpool, esett, energinet, greenbyte)


def recognise(top: Top) -> KnownLayout:
    return next((known for source in _SOURCES if (known := source.recognise(top))), None) or plain.guess(top)
