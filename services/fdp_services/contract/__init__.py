"""What a client sends and gets back: schemas, limits, validation and JSON."""
