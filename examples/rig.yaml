# A saloon with one wide camera behind its windscreen. docs/rigs.md has every key.
cameras:
  front: {width: 896, height: 288, fx: 400, cy: 120, position: [1.9, 0, 1.45]}
vehicle: {wheelbase: 2.8, length: 4.6, width: 1.8}
