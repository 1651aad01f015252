"""Which rows each test uses, and the ways in which a scheme rearranges them."""
