"""One module per command, with `command` and its ORDER in the help."""
