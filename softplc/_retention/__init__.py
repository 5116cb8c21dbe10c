"""What survives a restart: finding it, taking snapshots, and putting it back after edits."""
