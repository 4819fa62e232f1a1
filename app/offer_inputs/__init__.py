"""What was known of a farm and its market when an offer was made."""
