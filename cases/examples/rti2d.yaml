title: Rayleigh-Taylor instability

# A heavy fluid rests on a light one, and the interface between them is bent.
box: [1, 2]
dx: 1/60

parameters:
  amplitude: [0.1, 0.2]
  nu: 1/420

force: [0, -1]

fluid:
  - density: 1
    viscosity: nu
  - where: y > 1 - amplitude * sin(2 * pi * x)
    density: 1.8
    viscosity: 1.8 * nu

trajectories: 20
duration: 6
