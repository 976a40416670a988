"""What a problem and a result are. Nothing here searches or proves."""
