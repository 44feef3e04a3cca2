"""The work of each command. Its flags and its help are in the file of the same name in flags/."""
