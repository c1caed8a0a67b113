"""People on foot and on bicycles. They are modelled 1.75 m tall, standing on z = 0."""
