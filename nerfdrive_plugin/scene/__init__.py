"""What a trained scene is, and how it is drawn. It knows nothing of drives, of training or of nerfstudio."""
