"""What runs on a board. Every module here works on MicroPython and on CPython."""
