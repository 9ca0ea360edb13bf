title: Dam break over an obstacle

# In metres, kilograms and seconds.
box: [3.2, 1.6]
dx: 0.02

parameters:
  height: [0.8, 1.1]
  place: [1.8, 2.4]

density: 1000
viscosity: 1e-3
force: [0, -9.81]

walls: free-slip

fluid:
  - box: {from: [0, 0], to: [1, height]}

obstacles:
  - box: {from: [place, 0], to: [place + 0.16, 0.24]}

trajectories: 20
duration: 3
