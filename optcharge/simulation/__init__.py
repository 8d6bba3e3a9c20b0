"""The replay that judges every answer, and the results that it gives."""
