"""Views of earlier positions, from the log or from an export."""
