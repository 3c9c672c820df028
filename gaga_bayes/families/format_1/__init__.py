"""What reads the gaga-glm posterior that a file of format 1 holds. Nothing here can fit data."""
