"""Bags, metrics, figures, reports, studies and the rqt plugin."""
