"""MATLAB files, which have three unrelated formats: versions 4, 5 to 7, and 7.3."""
