title: Dam break against a pillar

# In metres, kilograms and seconds. y points up.
box: [1.6, 0.8, 0.6]
dx: 0.025

parameters:
  height: [0.4, 0.55]

density: 1000
viscosity: 1e-3
force: [0, -9.81, 0]

walls: free-slip

fluid:
  - box: {from: [0, 0, 0], to: [0.4, height, 0.6]}

obstacles:
  - box: {from: [0.9, 0, 0.225], to: [1.05, 0.8, 0.375]}

trajectories: 8
duration: 2.5
