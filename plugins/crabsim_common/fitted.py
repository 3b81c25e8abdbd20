"""Models for stocks that come from a fit."""

MODELS: dict[str, type] = {}
