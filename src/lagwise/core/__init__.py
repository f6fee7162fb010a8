"""What all model families share. Nothing here is public but the names that `lagwise` exports."""
