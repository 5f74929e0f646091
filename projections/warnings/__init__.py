"""The warnings in a command's result. They are worked out under the append lock, so every search is bounded."""

from projections.warnings.warner import Warner

__all__ = ["Warner"]
