"""The dense methods, for small systems: Bartels–Stewart and the sign iteration."""
