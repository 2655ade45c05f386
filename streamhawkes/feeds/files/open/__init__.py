"""Stage 1: from paths, archives and pipes to blocks of UTF-8 lines."""
