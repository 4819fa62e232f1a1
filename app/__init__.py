"""Windbid sells a wind farm's energy, settles the money and learns."""

import sys

from app.moved import MovedFinder

sys.meta_path.insert(0, MovedFinder())
