"""Small numerical kernels. Every tensor has its run axis last, of full size or of size 1."""
