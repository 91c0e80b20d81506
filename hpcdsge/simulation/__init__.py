"""What methods and analyses share: draws, paths, ergodic sets, quadrature and expectation errors."""
