"""Models of clean speech: their training, their file format and the bundled ones."""
