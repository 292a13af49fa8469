"""How noise and learning rates fall as training goes on."""


def anneal(first: float, last: float, progress: float) -> float:
    """Move geometrically from `first` to `last`."""
    return first ** (1 - progress) * last**progress
