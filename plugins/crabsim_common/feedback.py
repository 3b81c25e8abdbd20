"""An assessment refitted inside the simulation."""

MODELS: dict[str, type] = {}
