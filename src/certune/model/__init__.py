"""What a problem is. Nothing here searches or proves."""
