"""Global searches over a box. They see functions of a point, and know nothing of plants."""
