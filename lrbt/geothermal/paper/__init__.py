"""The experiments of the paper that the storage comes from, and their pictures."""
