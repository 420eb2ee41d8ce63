"""Finding the modes whose poles are on or right of the imaginary axis."""
