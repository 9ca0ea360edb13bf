title: Flow through a cylinder array

# One cell of a staggered array. Shapes wrap around the periodic axes.
box: [2, 1]
periodic: [x, y]
dx: 0.025

parameters:
  radius: [0.18, 0.26]  # a range: drawn anew for each trajectory

viscosity: 0.01
force: [0.25, 0]

obstacles:
  - circle: {centre: [0.5, 0.5], radius: radius}
  - circle: {centre: [1.5, 0], radius: radius}

trajectories: 20
duration: 10
