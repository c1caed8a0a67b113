"""The Gaussians that training starts from."""
