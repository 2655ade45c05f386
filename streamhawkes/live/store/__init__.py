"""The state folder: the journal, snapshots, and reading them back."""
