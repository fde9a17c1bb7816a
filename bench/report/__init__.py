"""One page that opens offline, assembled from sections."""
