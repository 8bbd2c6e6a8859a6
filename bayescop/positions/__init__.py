"""What a book holds: one file a kind of position, the book itself, and the ways to state one."""
