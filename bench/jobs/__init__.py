"""What a user asks for: compare, estimate, simulate, fit, warm, or step by hand."""
