"""From what a user sends to the arguments of `estimate`."""
