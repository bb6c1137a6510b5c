"""Small interfaces to the instruments, their drivers, and a virtual bench."""
