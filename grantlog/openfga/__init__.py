"""What the log must know of OpenFGA."""
