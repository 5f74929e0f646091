"""What all routes share: routing, bodies, replies, pages and points in time."""
