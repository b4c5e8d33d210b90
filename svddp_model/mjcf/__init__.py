"""Reading a robot from an MJCF file, through MuJoCo's own compiler."""
