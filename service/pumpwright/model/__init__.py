"""What planning, estimation and control know of the plant, derived from the site."""
