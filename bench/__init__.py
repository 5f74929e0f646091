"""`make bench`: each measure beside its peer, taken alternately in one run. See docs/operating/performance.md."""
