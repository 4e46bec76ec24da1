"""Commands that compare results and choose windows."""
