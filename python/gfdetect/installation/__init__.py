"""Where this copy is installed, and how GNU Radio Companion comes to see it."""
