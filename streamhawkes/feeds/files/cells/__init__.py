"""What names and cells say: the words for columns, and the spellings of numbers and times."""
