"""The instances of a cluster: who they are, what they must agree on, and what each one does."""
