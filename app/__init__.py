"""Windbid sells a wind farm's energy, settles the money and learns."""
