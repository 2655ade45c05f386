"""`--history`: warming up on files, and joining the live ticks on."""
