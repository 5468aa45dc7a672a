"""Arrays, argument checks and linear algebra, with no radar in them."""
