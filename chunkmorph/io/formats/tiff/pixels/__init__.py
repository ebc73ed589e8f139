"""What it takes to read the pixels of a TIFF rightly, beyond finding them: decoding, and validity."""
