"""Where results go: memory, or files that survive being interrupted."""
