"""Power sensors: updating their table, undoing that, and measuring power with it."""
