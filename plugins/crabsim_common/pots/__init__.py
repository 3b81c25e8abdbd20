"""Pots: how they catch, and the vessels that haul them."""

MODELS: dict[str, type] = {}
