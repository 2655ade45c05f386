"""Stage 5: from rows to ticks, which wait in a spool and come out in time order."""
