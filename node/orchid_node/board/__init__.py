"""What only a board has: its loop, radio, flash memory, USB port and watchdog."""
