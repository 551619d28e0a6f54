"""The experience study: from a run of yearly censuses to a proposed basis and its price."""
