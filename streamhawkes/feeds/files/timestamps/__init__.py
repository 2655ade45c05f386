"""Stage 4: how a table spells its times, and in which zone."""
