"""Pictures and animations of any solution in a plane, with what its constraints forbid."""
