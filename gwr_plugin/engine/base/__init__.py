"""What every other folder needs: arrays, messages, checks, threads and progress."""
