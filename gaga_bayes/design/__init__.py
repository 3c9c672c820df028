"""Groups, patterns and formulas, and the sufficient statistics that they call for."""
