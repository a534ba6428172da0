"""Putting a site on boards: the bundle of files, the connection, and which board is which."""
