"""Results on disk, and campaigns that resume from them."""
