"""The top-level folders that an installed wheel carries inside the package."""

from pathlib import Path
from typing import Literal

PACKAGE = Path(__file__).parent


def bundled(folder: Literal["config", "migrations"]) -> Path:
    installed = PACKAGE / "_bundled" / folder
    return installed if installed.is_dir() else PACKAGE.parent / folder
