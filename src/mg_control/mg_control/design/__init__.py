"""What is worked out before a run: the economic dispatch and the gains."""
