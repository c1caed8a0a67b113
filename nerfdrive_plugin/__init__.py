"""A nerfstudio plugin that turns a car's recording into a 3D scene."""
