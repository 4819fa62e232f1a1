"""Eloverblik, through which a meter's owner, or a third party, reads DataHub."""
