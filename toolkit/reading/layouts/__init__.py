"""The shapes that data come in, and how each says which units form a set."""
