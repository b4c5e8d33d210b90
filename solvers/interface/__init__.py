"""What every solver takes and implements."""
