"""The files that describe a generated dataset: `metadata.json` and `force.py`."""

from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from datagen._plan import SPLITS, STEPS_PER_FRAME, Plan
from sph import BodyForce

FORMAT_VERSION = 1
METADATA = "metadata.json"
FORCE = "force.py"
RADIUS = 1.45  # in dx: the connectivity radius of the published graphs


def metadata(
    plan: Plan, statistics: dict[str, list[float]], failures: list[list[str]]
) -> dict[str, Any]:
    """The published keys, and ours under `sphlab`. `failures` lists each run's blow-ups."""
    case, scheme = plan.case, plan.solver.scheme
    train, test = plan.trajectories("train"), plan.trajectories("test")
    force, artificial = scheme.body_force, scheme.artificial_viscosity
    stored = case.stored()
    return {
        "case": case.family,
        "solver": "SPH",
        "density_evolution": scheme.density == "continuity",
        "dim": case.dim,
        "dx": scheme.dx,
        "dt": scheme.dt,
        "t_end": float(f"{plan.last_frame * STEPS_PER_FRAME * scheme.dt:.12g}"),
        "viscosity": scheme.viscosity,
        "p_bg_factor": scheme.background_pressure
        / scheme.reference_density
        / scheme.sound_speed**2,
        "g_ext_magnitude": force.magnitude if force else 0.0,
        "artificial_alpha": artificial.alpha if artificial else 0.0,
        "free_slip": False,
        "write_every": STEPS_PER_FRAME,
        "is_bc_trick": bool(case.lattice().particle_type.any()),
        "sequence_length_train": len(train[0][1].frames),
        "num_trajs_train": len(train),
        "sequence_length_test": len(test[0][1].frames),
        "num_trajs_test": len(test),
        "num_particles_max": int(stored.sum()),
        "periodic_boundary_conditions": [*scheme.box.periodic, all(scheme.box.periodic)][:3],
        "bounds": [[0.0, size] for size in scheme.box.size],
        "default_connectivity_radius": float(f"{RADIUS * scheme.dx:.2g}"),
        **statistics,
        "sphlab": {
            "format_version": FORMAT_VERSION,
            "package_version": version("sphlab"),
            **plan.settings(),
            "scheme": asdict(scheme),
            "seeds": {
                split: [
                    plan.seed_of(run, len(failures[run])) for run, _ in plan.trajectories(split)
                ]
                for split in SPLITS
            },
            "failed_seeds": [
                {"seed": plan.seed_of(run, n), "replaced_by": plan.seed_of(run, n + 1), "why": why}
                for run, reasons in enumerate(failures)
                for n, why in enumerate(reasons)
            ],
        },
    }


def force_source(force: BodyForce) -> str:
    """The module that the `lagrangebench` package imports for a forced flow."""
    body = f"jnp.array({list(force.acceleration)})"
    if force.above is not None:
        above = f"jnp.array({list(force.above)})"
        body = f"jnp.where(r[{int(force.axis)}] > {float(force.level)}, {above}, {body})"
    return (
        '"""The body force, for the lagrangebench package. sphlab reads metadata.json instead."""\n'
        "\nimport jax.numpy as jnp\n\n\n"
        f"def force_fn(r):\n    return {body}\n"
    )
