"""Running a model of the storage, full or small, through a schedule."""
