"""How far a network sees the same in rendered pictures as in real ones."""
