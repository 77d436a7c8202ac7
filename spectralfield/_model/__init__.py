"""What the public classes are built on: charts, traces and the derivatives of free fields."""
