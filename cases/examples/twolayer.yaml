title: Two-layer Poiseuille flow

box: [0.4, 1]
periodic: [x]
dx: 1/40

force: [1000, 0]

fluid:
  - density: 2
    viscosity: 200
  - where: y > 0.5
    density: 1
    viscosity: 50

trajectories: 4
duration: 0.015
