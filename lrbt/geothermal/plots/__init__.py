"""Pictures of the storage and its runs."""
