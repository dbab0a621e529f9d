"""The live panel, for rqt and for `tickgrid watch`."""
