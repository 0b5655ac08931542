"""The three abstract interfaces that compose into one program."""
