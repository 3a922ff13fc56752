"""Whether the readings are possible, and whether the estimates explain them."""
