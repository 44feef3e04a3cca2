"""The flags and the help of each command. Its work is in the file of the same name in commands/.

Each file has a function `register`. A flag goes in a section with a title if the command's users
need it on their first day, and otherwise under a `Topic`, which only --help-all shows.

Nothing here may import numpy or the library, which take many times as long as a help does. Defaults
and choices come from `s2dw_mpi._defaults` and `s2dw_mpi._choices`, as the library's own do.
"""
