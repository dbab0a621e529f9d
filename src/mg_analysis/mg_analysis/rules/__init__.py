"""What a check is, and the rules that several checks share."""
