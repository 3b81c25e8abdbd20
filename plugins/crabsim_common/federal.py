"""The federal control rule."""

MODELS: dict[str, type] = {}
