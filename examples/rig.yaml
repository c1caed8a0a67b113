# A saloon with one wide camera behind its windscreen. docs/rigs.md has every key.
cameras:
  front: {width: 768, height: 256, fx: 340, cy: 105, position: [1.9, 0, 1.45]}
vehicle: {wheelbase: 2.8, length: 4.6, width: 1.8}
