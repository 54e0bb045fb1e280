"""The files that the library writes: its own formats with their migrations, and the exports."""
