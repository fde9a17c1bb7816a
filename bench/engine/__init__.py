"""The one loop: its blocks, lanes, compiler and clock."""
