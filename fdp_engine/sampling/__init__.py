"""Where samples come from, and the order in which the methods see them."""
