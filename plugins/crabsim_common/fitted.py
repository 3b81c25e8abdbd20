"""Models for stocks that come from a fit."""

MODELS: dict[str, type] = {}
METHODS: dict[str, type] = {}
