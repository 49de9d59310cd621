"""Small areas: polygons or points inside the areas, with people and covariates of their own."""
