"""Text files as people bring them: in any encoding, with any line ends, and perhaps with passwords."""
