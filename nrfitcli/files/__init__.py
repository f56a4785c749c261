"""Reading and writing files safely. Knows nothing of what they mean."""
