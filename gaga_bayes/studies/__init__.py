"""Work that needs many fits or many simulations."""
