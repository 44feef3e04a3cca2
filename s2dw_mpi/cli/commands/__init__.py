"""One file for each command. Each has `register`, which adds the command to the parser."""
