"""Planning through fields of obstacles, where the route decides the cost."""
