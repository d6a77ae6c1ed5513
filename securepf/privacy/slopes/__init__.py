"""What the real numbers of a view say of the secrets, from how they move with them."""
