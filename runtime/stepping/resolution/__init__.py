"""Notice a grid that plainly fails to resolve a run."""

from .watch import ResolutionWatch

__all__ = ["ResolutionWatch"]
