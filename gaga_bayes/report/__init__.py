"""Plots, the HTML report and the workbook. The statistics that they show are computed in `posterior`."""
