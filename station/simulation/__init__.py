"""A station on the virtual bench: its starter files, `serve --simulate`, and the demos."""
