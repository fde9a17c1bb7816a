"""Turn a torch step into native code."""
