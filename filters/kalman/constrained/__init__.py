"""These filters keep their estimates within a plant's bounds."""
