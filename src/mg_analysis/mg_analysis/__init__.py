"""Bags, metrics, figures, reports and the rqt plugin."""
