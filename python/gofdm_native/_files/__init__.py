"""The library's own file formats, and its exports for radios and other tools."""
