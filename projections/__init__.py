"""Views folded from events, and the one decision function over them."""
