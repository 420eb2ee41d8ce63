"""From bytes to matrices: one module for each format. `single` tells the formats apart."""
