"""The service that sells a wind farm's energy, settles the money and learns. It is built on `windbid`."""

import sys

from app.moved import MovedFinder, forward_former_names

sys.meta_path.insert(0, MovedFinder())
forward_former_names(sys.modules[__name__])
