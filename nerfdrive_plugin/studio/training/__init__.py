"""What the trainer needs of the machine, and the record of its steps."""
